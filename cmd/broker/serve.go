package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"example.com/ssobroker/internal/config"
	"example.com/ssobroker/internal/server"
)

type serveCommand struct{}

func (serveCommand) Run(ctx context.Context, settings *settingsFlags) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	cfg, err := config.Load(settings.source())
	if err != nil {
		return err
	}
	broker, err := server.Start(cfg, server.Options{Output: os.Stderr, Version: currentVersion()})
	if err != nil {
		return err
	}
	defer broker.Close()
	go broker.Watch(ctx, settings.source(), hangups)
	return broker.ListenAndServe(ctx)
}
