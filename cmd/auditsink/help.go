package main

import (
	"runtime/debug"

	"github.com/alecthomas/kong"
)

// helpCmd and versionCmd act and exit before any setting is checked, as their flags do, so
// they work in a set-up that is broken.
type helpCmd struct {
	Command []string `arg:"" optional:"" help:"The command, such as: retention hold add."`
}

// BeforeResolve is called by kong.
func (helpCmd) BeforeResolve(ctx *kong.Context) error {
	var words []string
	for _, step := range ctx.Path {
		if step.Positional != nil {
			words, _ = ctx.Value(step).Interface().([]string)
		}
	}
	_, err := ctx.Parse(append(words, "--help"))
	return err
}

type versionCmd struct{}

// BeforeResolve is called by kong.
func (versionCmd) BeforeResolve(app *kong.Kong, vars kong.Vars) error {
	return kong.VersionFlag(true).BeforeReset(app, vars)
}

// help lists the settings under run and serve alone, though every command takes them.
func help(options kong.HelpOptions, ctx *kong.Context) error {
	for _, flag := range ctx.Model.Flags {
		flag.Hidden = flag.Group != nil && ctx.Command() != "run" && ctx.Command() != "serve"
	}
	return kong.DefaultHelpPrinter(options, ctx)
}

// release is set by make dist.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		return info.Main.Version
	}
	return "unknown"
}
