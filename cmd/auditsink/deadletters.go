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
	State  []string `default:"waiting,retrying" enum:"waiting,retrying,landed,duplicate,discarded,erased" help:"Only those in these states, of ${enum}."`
	Groups bool     `help:"List the groups that have one cause and one service, largest first."`
	Limit  int      `default:"50" help:"The most to list."`
	JSON   bool     `help:"Print JSON Lines."`
	operatorFlag
}

// resolveCriteria reads the flags that the commands on several dead letters share.
func resolveCriteria(c *deadletter.Criteria, line *kong.Context) (err error) {
	if *c, err = c.Resolve(); err != nil {
		return exitError{exitUsage, err}
	}
	// An unset shell variable must not widen a retry or a discard.
	for _, step := range line.Path {
		if f := step.Flag; f != nil && (f.Name == "in-group" && c.Group == "" || f.Name == "query" && c.Query == "") {
			return exitError{exitUsage, fmt.Errorf("--%s must not be empty", f.Name)}
		}
	}
	return refuseEmptyLists(line)
}

// decodingReader returns a reader that can decode records, as far as the settings allow. It records
// the read first.
func decodingReader(ctx context.Context, s *config.Settings, store *postgres.Store, access *query.Access) (r deadletter.Reader, err error) {
	r.Store = store
	if s.Registry.URL != "" {
		if r.Decoder, err = connect.Decoder(s); err != nil {
			return r, err
		}
	}
	_, err = access.RecordCommand(ctx, store, query.LettersListed, os.Stderr)
	return r, err
}

func (c *listLettersCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	if err := resolveCriteria(&c.Criteria, line); err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) (err error) {
		letters := deadletter.Reader{Store: store}
		if c.Groups || c.ReadsRecords() {
			if letters, err = decodingReader(ctx, s, store, query.CommandAccess(c.actor(), "dead-letters list", "DEAD_LETTERS", c.Values())); err != nil {
				return err
			}
		}
		if c.Groups {
			return c.listGroups(ctx, letters)
		}
		return c.list(ctx, letters)
	})
}

func noteUnlisted(listed int, total int64) {
	if total > int64(listed) {
		fmt.Fprintf(os.Stderr, "Listed %d of %d; --limit lists more.\n", listed, total)
	}
}

func (c *listLettersCmd) list(ctx context.Context, letters deadletter.Reader) error {
	listing, err := letters.List(ctx, c.Criteria, c.State, deadletter.Page{Limit: c.Limit})
	if err != nil {
		return err
	}
	warn(listing.Warnings...)
	defer noteUnlisted(len(listing.DeadLetters), listing.Total())
	if c.JSON {
		return terminal.WriteJSONLines(os.Stdout, listing.DeadLetters)
	}
	return listing.Print(os.Stdout)
}

func (c *listLettersCmd) listGroups(ctx context.Context, letters deadletter.Reader) error {
	listing, err := letters.Groups(ctx, c.Criteria, c.State, deadletter.Page{Limit: c.Limit})
	if err != nil {
		return err
	}
	warn(listing.Warnings...)
	defer noteUnlisted(len(listing.Groups), listing.TotalGroups)
	if c.JSON {
		return terminal.WriteJSONLines(os.Stdout, listing.Groups)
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
	letter, err := deadletter.Reader{Store: store}.Find(ctx, name)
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
