package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/inspect"
)

type tailCmd struct {
	Topic  string `arg:"" default:"events" help:"commands, events, latest, dead-letters, or a topic's name."`
	Follow bool   `default:"true" negatable:"" help:"Wait for more records at the end."`
	New    bool   `help:"Start at the end, not at the beginning."`
	Limit  int    `short:"n" placeholder:"N" help:"Stop after this many records."`
	JSON   bool   `help:"Print JSON Lines, as it does anyway."`
}

func (c *tailCmd) Run(ctx context.Context, s *config.Settings) error {
	roles := map[string]string{
		"commands": s.Topics.Commands[0], "events": s.Topics.Events, "latest": s.Topics.Latest, "dead-letters": s.Topics.DeadLetters,
	}
	if c.Topic == "commands" && len(s.Topics.Commands) > 1 {
		fmt.Fprintf(os.Stderr, "Showing only %s. The other input topics go by name: %s.\n", s.Topics.Commands[0], strings.Join(s.Topics.Commands[1:], ", "))
	}
	options := inspect.TailOptions{Topic: cmp.Or(roles[c.Topic], c.Topic), Follow: c.Follow, New: c.New, Limit: c.Limit}
	return inspect.Tail(ctx, s, options, os.Stdout)
}
