package faults

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"
)

const soakWindows = 5

// A leak raises the floor of a gauge. Its peaks only follow the faults, and the garbage collector.
var gauges = []struct {
	name, unit string
	scale      float64
	// slack is how far the floor may rise, as pools fill.
	slack float64
}{
	{"go_goroutines", "goroutines", 1, 15},
	{"process_open_fds", "open files", 1, 64},
	{"go_memstats_heap_alloc_bytes", "heap MB", 1e6, 3},
	{"process_resident_memory_bytes", "resident MB", 1e6, 15},
}

func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("make soak runs this")
	}
	c := newCluster(t)
	var windows [soakWindows][]map[string]float64
	var sampling sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	sampling.Go(func() {
		for began := time.Now(); sleep(ctx, time.Second) && time.Since(began) < *soak; {
			window := &windows[time.Since(began)*soakWindows / *soak]
			*window = append(*window, scrape(t, c.replicas[0].Broker))
		}
	})
	c.run(*soak)
	sampling.Wait()

	t.Logf("replica 0, least/median/most in each %s:", *soak/soakWindows)
	for _, gauge := range gauges {
		var floors []float64
		line := fmt.Sprintf("%-12s", gauge.unit)
		for _, samples := range windows {
			var values []float64
			for _, sample := range samples {
				values = append(values, sample[gauge.name]/gauge.scale)
			}
			if slices.Sort(values); len(values) == 0 {
				t.Fatal("the soak is too short for a sample in each window")
			}
			floors = append(floors, values[0])
			line += fmt.Sprintf("  %5.1f/%.0f/%.0f", values[0], values[len(values)/2], values[len(values)-1])
		}
		t.Log(line)
		// The first window holds the start, when nothing has been used yet.
		if early, late := floors[1], floors[soakWindows-1]; late > early+gauge.slack {
			t.Errorf("%s grew from %.1f to %.1f", gauge.unit, early, late)
		}
	}
}
