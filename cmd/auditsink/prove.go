package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/lifecycle/dropped"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

type proveCmd struct {
	filter.Filter
	Output string `short:"o" placeholder:"FILE" help:"Where to write the bundle. Standard output if unset."`
	operatorFlag
	alwaysJSONFlag
}

func (c *proveCmd) Run(ctx context.Context, s *config.Settings) error {
	err := c.Check()
	if err == nil && c.Empty() {
		err = errors.New("say what to prove: --event ID, or a filter such as --service or --target-id")
	}
	if err != nil {
		return exitError{exitUsage, err}
	}
	if formatOf(c.Output) == "csv" {
		warn("a bundle is JSON Lines, whatever the file's name: `auditsink query` writes CSV")
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.prove(ctx, s, store) })
}

func (c *proveCmd) prove(ctx context.Context, s *config.Settings, store *postgres.Store) error {
	selection, err := resolve(ctx, store, &c.Filter)
	if err != nil {
		return err
	}
	found, missing, err := store.NamedEvents(ctx, selection)
	if err != nil {
		return err
	}
	older, err := findDropped(ctx, s, store, selection)
	if err != nil {
		return err
	}
	found, missing = older.Name(selection, found, missing)
	access := query.CommandAccess(c.actor(), "prove", "EVENTS", selection.Meant.Values())
	// redact looks for search text only in the reads that have no target.
	if len(found) == 1 && c.Query == "" && len(c.Entity)+len(c.Attribute)+len(c.Detail)+len(c.SourceID)+len(c.TargetID) == 0 {
		access.TargetType, access.TargetID = "EVENT", found[0]
	}
	if _, err := access.RecordCommand(ctx, store, query.Proved, os.Stderr); err != nil {
		return err
	}
	return writeAtomically(c.Output, func(out io.Writer) error {
		counts, err := bundle.Prove(ctx, store, selection.Where(), older.Events, slices.Concat(found, missing), out)
		err = older.Conclude(err, warn)
		if err != nil && len(missing) > 0 {
			return fmt.Errorf("%w; not found: %q", err, missing)
		} else if err != nil {
			return err
		}
		if counts.Unsealed > 0 {
			fmt.Fprintf(os.Stderr, "Left out %d events that are not sealed yet.\n", counts.Unsealed)
		}
		fmt.Fprintf(os.Stderr, "Proved %d events.\n", counts.Proven)
		return nil
	})
}

// findDropped returns the matching events that only the lake or the archive still has.
func findDropped(ctx context.Context, s *config.Settings, store *postgres.Store, selection *filter.Selection) (*dropped.Found, error) {
	meter := progress.Start()
	defer meter.Stop()
	return dropped.Find(ctx, s, store, selection, meter)
}
