package main

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
	_ "time/tzdata" // --timezone must work where the system has no zone files

	"github.com/auditsink/auditsink/internal/ops/produce"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/sink/binding"
)

type produceCmd struct {
	File    string  `arg:"" optional:"" help:"JSON Lines or a JSON array. Standard input if - or absent."`
	Topic   string  `help:"The topic to send to. The first of --command-topics if unset."`
	Rate    float64 `placeholder:"N" help:"Commands a second. Unlimited if unset."`
	SignKey string  `placeholder:"FILE" help:"Sign each command with this key from 'auditsink keygen --producer'."`
	Service string  `help:"The service of commands that name none, and of all generated ones."`
	DryRun  bool    `help:"Print the commands as JSON Lines, and connect to nothing."`
	JSON    bool    `help:"Print how many were sent as one JSON object."`

	Timezone     string `placeholder:"ZONE" help:"The zone of times that name none, such as UTC or Europe/Berlin."`
	TruncateTime bool   `help:"Drop what is finer than a millisecond, which is otherwise an error."`
	DropNulls    bool   `help:"Leave out null values in maps, which are otherwise an error."`

	Generate *int          `placeholder:"N" help:"Make up N bank commands instead of reading any."`
	Seed     *uint64       `placeholder:"N" help:"Makes generated commands repeatable. Random if unset."`
	Targets  int           `default:"10000" help:"How many entities generated commands concern."`
	Span     time.Duration `default:"24h" help:"The period that generated event times cover."`
	Until    time.Time     `placeholder:"TIME" help:"The end of that period, such as 2026-01-31 or 2026-01-31T09:30:00Z. Now if unset, or with --seed the last midnight in UTC."`
}

// Validate is called by kong.
func (c *produceCmd) Validate() error {
	switch {
	case c.Generate != nil && c.File != "":
		return errors.New("give a file or --generate, not both")
	case c.Generate == nil && (c.Seed != nil || !c.Until.IsZero()):
		return errors.New("--seed and --until need --generate")
	case c.Generate != nil && *c.Generate < 1, c.Targets < 1, c.Span <= 0:
		return errors.New("--generate, --targets and --span must be above 0")
	case c.Rate == 0 || c.Rate >= 0.001:
		return nil
	}
	return errors.New("--rate must be at least 0.001")
}

func (c *produceCmd) Run(ctx context.Context, s *config.Settings) error {
	if t := s.Topics; slices.Contains([]string{t.Events, t.Latest, t.DeadLetters, t.Checkpoints, t.Alerts, binding.ClaimsTopic}, c.Topic) {
		return exitError{exitUsage, fmt.Errorf("only auditsink itself writes to %s: give --topic an input topic, such as %s", c.Topic, t.Commands[0])}
	}
	commands, err := c.commands(ctx)
	if err != nil {
		return err
	}
	var key ed25519.PrivateKey
	if c.SignKey != "" {
		if key, err = origin.LoadPrivateKey(c.SignKey); err != nil {
			return err
		}
	}
	if c.Service != "" {
		commands = produce.WithService(commands, c.Service, c.Generate != nil)
	}
	commands = produce.Pace(ctx, commands, c.Rate)
	if c.DryRun {
		return produce.Print(os.Stdout, commands)
	}
	topic := cmp.Or(c.Topic, s.Topics.Commands[0])
	sender, err := produce.Connect(ctx, s, topic)
	if err != nil {
		return err
	}
	defer sender.Close()
	sender.SignKey = key
	start := time.Now()
	sent, err := sender.Send(ctx, commands)
	printErr := c.report(sent, topic, time.Since(start))
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted before the last command")
	}
	return errors.Join(err, printErr)
}

func (c *produceCmd) report(sent int64, topic string, took time.Duration) error {
	if c.JSON {
		return terminal.WriteJSON(os.Stdout, map[string]any{"sent": sent, "topic": topic}, "")
	}
	noun := "commands"
	if sent == 1 {
		noun = "command"
	}
	_, err := fmt.Printf("sent %d %s to %s in %s\n", sent, noun, topic, took.Round(time.Millisecond))
	return err
}

func (c *produceCmd) commands(ctx context.Context) (produce.Commands, error) {
	if c.Generate != nil {
		return produce.Generate(produce.GenerateOptions{Count: *c.Generate, Targets: c.Targets, Seed: c.Seed, Span: c.Span, Until: c.Until}), nil
	}
	options := produce.ReadOptions{TruncateTime: c.TruncateTime, DropNulls: c.DropNulls}
	if c.Timezone != "" {
		var err error
		if options.Zone, err = time.LoadLocation(c.Timezone); err != nil {
			return nil, exitError{exitUsage, fmt.Errorf("--timezone: %w; give a name such as UTC or Europe/Berlin", err)}
		}
	}
	if c.File == "" || c.File == "-" {
		if info, err := os.Stdin.Stat(); c.File == "" && err == nil && info.Mode()&os.ModeCharDevice != 0 {
			return nil, exitError{exitUsage, errors.New("nothing to send: give a file, a pipe, --generate N, or - to type commands")}
		}
		return produce.FromFile(ctx, "stdin", os.Stdin, options)
	}
	file, err := os.Open(c.File) // stays open until the process ends
	if err != nil {
		return nil, fmt.Errorf("read commands: %w", err)
	}
	return produce.FromFile(ctx, c.File, file, options)
}
