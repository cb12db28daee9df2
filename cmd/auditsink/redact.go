package main

import (
	"context"
	"errors"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/lifecycle/redact"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

type redactCmd struct {
	Field         []string `sep:"none" placeholder:"PATH" help:"A field such as detail.email, source_meta.IP_ADDRESS or message, with all below it. Every erasable field if unset."`
	ReplaceWith   *string  `placeholder:"TEXT" help:"A correction that takes the one field's place."`
	EraseDoubtful bool     `help:"Erase all the dead letters that are listed as doubtful too."`
	DeadLetter    []string `sep:"none" placeholder:"LETTER" help:"Erase this doubtful dead letter too: TOPIC/PARTITION/OFFSET, or its record id."`
	Resume        bool     `help:"Order nothing, and see through what was ordered before, in the archive too."`
	amendFlags

	Status redactStatusCmd `cmd:"" help:"Show for each request which places are done, waiting or out of reach. Exits 1 while any waits."`
}

func (c *redactCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	if line.Selected().Name != "redact" { // kong runs a subcommand's parents too
		return nil
	}
	if c.Resume {
		if !c.Empty() || len(c.Field) > 0 || c.ReplaceWith != nil || c.DryRun || c.EraseDoubtful || len(c.DeadLetter) > 0 {
			return exitError{exitUsage, errors.New("--resume takes no filter, --field, --replace-with, --erase-doubtful, --dead-letter or --dry-run")}
		}
		return withStore(ctx, s, func(store *postgres.Store) error {
			result, err := redact.Resume(ctx, s, store, c.Wait)
			if err != nil {
				return err
			}
			return c.printResult(result)
		})
	}
	request := &redact.Request{Fields: c.Field, EraseDoubtful: c.EraseDoubtful, DeadLetters: c.DeadLetter}
	if c.ReplaceWith != nil {
		if request.Correction = *c.ReplaceWith; request.Correction == "" {
			return exitError{exitUsage, errors.New("--replace-with is empty: leave it out to remove the value")}
		}
	}
	return c.amend(ctx, s, request)
}

type voidCmd struct{ amendFlags }

func (c *voidCmd) Run(ctx context.Context, s *config.Settings) error {
	return c.amend(ctx, s, &redact.Request{Void: true})
}
