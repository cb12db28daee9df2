package main

import (
	"context"
	"fmt"
	"os"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

type deadLettersCmd struct {
	List    listLettersCmd    `cmd:"" default:"withargs" help:"List dead letters, newest first."`
	Show    showLetterCmd     `cmd:"" help:"Print one dead letter, decoded where possible."`
	Retry   retryLettersCmd   `cmd:"" help:"Have the running instances judge dead letters again."`
	Discard discardLettersCmd `cmd:"" help:"Mark dead letters as dealt with. Their bytes are kept."`
}

type listLettersCmd struct {
	Reason []string `placeholder:"CODE" help:"Only those with this reason."`
	Topic  []string `help:"Only those from this topic."`
	State  []string `default:"waiting,retrying" enum:"waiting,retrying,landed,duplicate,discarded,erased" help:"Only those in these states, of ${enum}."`
	Limit  int      `default:"50" help:"The most to list."`
	JSON   bool     `help:"Print JSON Lines."`
}

func (c *listLettersCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error { return c.list(ctx, store) })
}

func (c *listLettersCmd) list(ctx context.Context, store *postgres.Store) error {
	listing, err := deadletter.List(ctx, store, postgres.LetterFilter{Reasons: c.Reason, Topics: c.Topic, States: c.State}, c.Limit)
	if err != nil {
		return err
	}
	if listed := len(listing.DeadLetters); listing.Total() > int64(listed) {
		defer fmt.Fprintf(os.Stderr, "Listed %d of %d; --limit lists more.\n", listed, listing.Total())
	}
	if c.JSON {
		return terminal.WriteJSONLines(os.Stdout, listing.DeadLetters)
	}
	return listing.Print(os.Stdout)
}

type showLetterCmd struct {
	Letter string `arg:"" help:"Its id, or TOPIC/PARTITION/OFFSET."`
	Raw    bool   `help:"Write just the bytes of the original value."`
}

func (c *showLetterCmd) Run(ctx context.Context, s *config.Settings) error {
	name, err := deadletter.ParseNames(c.Letter)
	if err != nil {
		return exitError{exitUsage, err}
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.show(ctx, s, store, name) })
}

func (c *showLetterCmd) show(ctx context.Context, s *config.Settings, store *postgres.Store, name deadletter.Names) error {
	letter, err := deadletter.Find(ctx, store, name)
	if err != nil {
		return err
	}
	viewer := deadletter.Viewer{OpenSealed: true}
	if viewer.Keys, err = protect.LoadKeys(s.Ingest.FieldKeys); err != nil {
		return err
	}
	if c.Raw {
		value, err := viewer.Raw(letter)
		if err == nil {
			_, err = os.Stdout.Write(value)
		}
		return err
	}
	viewer.Decoder, viewer.DecoderErr = connect.Decoder(s)
	return terminal.WriteJSON(os.Stdout, viewer.Show(ctx, letter), "  ")
}
