package web

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTheBrakeDelaysOnlyWhatIsOverTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var brake Brake
		for i, want := range []time.Duration{0, 0, time.Second, 0} {
			began := time.Now()
			if brake.Apply(t.Context(), 2); time.Since(began) != want {
				t.Errorf("request %d waited %v", i, time.Since(began))
			}
		}
	})
}
