package main

import (
	"context"

	"example.com/ssobroker/internal/audit"
)

type keysCommand struct {
	Rotate keysRotate `cmd:"" help:"Publish new signing keys now. They start to sign ten minutes later."`
}

type keysRotate struct{}

func (keysRotate) Run(ctx context.Context, settings *settingsFlags) error {
	return settings.with(ctx, writes, func(w *workspace) error {
		if err := w.Keys.Rotate(ctx); err != nil {
			return err
		}
		w.Journal.Record(ctx, event(audit.ActionKeysRotate, "", ""))
		say("New signing keys are published, and start to sign in ten minutes. The old ones verify for a day after that.")
		return nil
	})
}
