package main

import (
	"fmt"
	"os"

	"example.com/ssobroker/internal/config"
)

type checkCommand struct{}

func (checkCommand) Run(settings *settingsFlags) error {
	cfg, err := config.Load(settings.source())
	if err != nil {
		return err
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	fmt.Println("The settings are valid.")
	return nil
}
