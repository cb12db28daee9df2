// Command auditsink moves audit commands from Kafka into Postgres and
// compacted topics, exactly once.
package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills

	var args cli
	command, err := parse(newParser(&args, kong.BindTo(ctx, (*context.Context)(nil))), os.Args[1:])
	if err == nil {
		// A misspelt variable comes first, since it may be why a setting is missing.
		err = errors.Join(checkSources(command, args.Settings.Process), args.Settings.Complete())
	}
	if err != nil {
		exit(exitError{exitUsage, err})
	}
	if err := command.Run(&args.Settings, newLogger(args.Settings.Process)); err != nil {
		exit(err)
	}
}

func newParser(args *cli, more ...kong.Option) *kong.Kong {
	return kong.Must(args, slices.Concat(config.Sources(), timeSpellings(), []kong.Option{
		kong.Name("auditsink"),
		kong.Description("Audit commands from Kafka into Postgres and compacted topics, exactly once."),
		kong.Vars{"version": version()},
		kong.Help(help),
		expressionFlags(),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.DynamicCommand("help", "Show the help of a command.", "", new(helpCmd)),
		kong.DynamicCommand("version", "Print the version.", "", new(versionCmd)),
	}, more)...)
}

// parse also takes no words at all, and a last word "help" that means nothing else, for --help.
func parse(parser *kong.Kong, words []string) (*kong.Context, error) {
	if len(words) == 0 {
		return parser.Parse([]string{"--help"})
	}
	if last := len(words) - 1; words[last] == "help" {
		if traced, err := kong.Trace(parser, words); err == nil && traced.Error != nil && !slices.ContainsFunc(words, isFlag) {
			words = append(words[:last:last], "--help")
		}
	}
	return parser.Parse(words)
}

func isFlag(word string) bool { return strings.HasPrefix(word, "-") }

// checkSources logs its warnings at any --log-level, since they are the record of what was ignored.
func checkSources(command *kong.Context, s config.Process) error {
	warnings, err := s.CheckVariables(command.Model, os.Environ())
	s.LogLevel = "warn"
	for _, warning := range append(warnings, config.FileWarnings(command)...) {
		newLogger(s).Warn(warning)
	}
	return err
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
