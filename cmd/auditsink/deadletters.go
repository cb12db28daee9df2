package main

import (
	"context"
	"fmt"
	"os"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/read/query"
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
	deadletter.Criteria
	State []string `default:"waiting,retrying" enum:"waiting,retrying,landed,duplicate,discarded,erased" help:"Only those in these states, of ${enum}."`
	Limit int      `default:"50" help:"The most to list."`
	JSON  bool     `help:"Print JSON Lines."`
}

// resolveCriteria reads the flags that the commands on several dead letters share.
func resolveCriteria(c *deadletter.Criteria, line *kong.Context) (err error) {
	if *c, err = c.Resolve(); err != nil {
		return exitError{exitUsage, err}
	}
	return refuseEmptyLists(line)
}

func (c *listLettersCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	if err := resolveCriteria(&c.Criteria, line); err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.list(ctx, store) })
}

func (c *listLettersCmd) list(ctx context.Context, store *postgres.Store) error {
	listing, err := deadletter.List(ctx, store, c.Criteria, c.State, c.Limit)
	if err != nil {
		return err
	}
	warn(listing.Warnings...)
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
	Raw    bool   `help:"Write just the bytes of the original value." xor:"form"`
	JSON   bool   `help:"Changes nothing: without --raw the output is JSON in any case." xor:"form"`
	operatorFlag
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
	signature, err := deadletter.CheckSignature(ctx, store, s.Ledger, letter)
	if err != nil {
		return err
	}
	access := query.CommandAccess(c.actor(), "dead-letters show", "DEAD_LETTER", nil)
	access.TargetID = letter.RecordID.String()
	if viewer.Decrypts(letter) {
		access.Detail["decrypting"] = "true"
	}
	if _, err := access.RecordCommand(ctx, store, query.LetterViewed, os.Stderr); err != nil {
		return err
	}
	if warning := signature.Warning(); warning != "" {
		warn(warning)
	}
	if c.Raw {
		value, err := viewer.Raw(letter)
		if err == nil {
			_, err = os.Stdout.Write(value)
		}
		return err
	}
	viewer.Decoder, viewer.DecoderErr = connect.Decoder(s)
	details := viewer.Show(ctx, letter)
	details.Signature = signature
	return terminal.WriteJSON(os.Stdout, details, "  ")
}
