// Command auditsink moves audit commands from Kafka into Postgres and
// compacted topics, exactly once.
package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills

	var args cli
	parser := kong.Must(&args, append(config.Sources(),
		kong.Name("auditsink"),
		kong.Description("Audit commands from Kafka into Postgres and compacted topics, exactly once."),
		kong.Vars{"version": version()},
		kong.Help(help),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.BindTo(ctx, (*context.Context)(nil)),
	)...)
	words := os.Args[1:]
	if len(words) == 0 {
		words = []string{"--help"}
	}
	command, err := parser.Parse(words)
	if err == nil {
		err = args.Settings.Complete()
	}
	if err != nil {
		exit(exitError{exitUsage, err})
	}
	if err := command.Run(&args.Settings, newLogger(args.Settings.Process)); err != nil {
		exit(err)
	}
}

// help lists the settings under run and serve alone, though every command takes them.
func help(options kong.HelpOptions, ctx *kong.Context) error {
	for _, flag := range ctx.Model.Flags {
		flag.Hidden = flag.Group != nil && ctx.Command() != "run" && ctx.Command() != "serve"
	}
	return kong.DefaultHelpPrinter(options, ctx)
}

func newLogger(s config.Process) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(s.LogLevel)) // the flag admits only valid levels
	options := &slog.HandlerOptions{Level: level}
	if s.LogFormat == "text" {
		return slog.New(slog.NewTextHandler(os.Stderr, options))
	}
	return slog.New(slog.NewJSONHandler(os.Stderr, options))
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
