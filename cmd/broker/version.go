package main

import (
	"fmt"
	"runtime/debug"
)

// version is set by the linker in release builds.
var version string

type versionCommand struct{}

func (versionCommand) Run() error {
	fmt.Println("broker", currentVersion())
	return nil
}

func currentVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}
