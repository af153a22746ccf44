// Command broker is the SSO broker for admin panels, and the tools to run it.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"example.com/ssobroker/internal/config"
)

const (
	exitFailed    = 1
	exitWrongCall = 2
)

// settingsFlags say where the settings are. Every command takes them.
type settingsFlags struct {
	Config  string `help:"YAML file of settings." placeholder:"FILE"`
	EnvFile string `help:"File of variables. Those of the environment win over it." placeholder:"FILE"`
}

func (f *settingsFlags) source() config.Source {
	return config.Source{File: f.Config, EnvFile: f.EnvFile, Environ: os.Environ()}
}

type commands struct {
	settingsFlags

	Serve   serveCommand   `cmd:"" help:"Run the broker."`
	Check   checkCommand   `cmd:"" help:"Check the settings, and nothing else."`
	Version versionCommand `cmd:"" help:"Print the version."`
}

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	var cli commands
	parser := kong.Must(&cli, kong.Name("broker"), kong.Description("One sign-in for all your admin panels."), kong.BindTo(ctx, (*context.Context)(nil)))
	call, err := parser.Parse(args)
	if err != nil {
		fmt.Fprintf(os.Stderr, "broker: %v\nRun `broker --help` for the commands and their flags.\n", err)
		return exitWrongCall
	}
	if err := call.Run(&cli.settingsFlags); err != nil {
		fmt.Fprintln(os.Stderr, "broker:", err)
		return exitFailed
	}
	return 0
}
