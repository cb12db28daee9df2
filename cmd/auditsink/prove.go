package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

type proveCmd struct {
	filter.Filter
	Output string `short:"o" placeholder:"FILE" help:"Where to write the bundle. Standard output if unset."`
}

func (c *proveCmd) Run(ctx context.Context, s *config.Settings) error {
	where, err := c.Where()
	if err == nil && where.Empty() {
		err = errors.New("say what to prove: --event ID, or a filter such as --service or --target-id")
	}
	if err != nil {
		return exitError{exitUsage, err}
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.prove(ctx, store, where) })
}

func (c *proveCmd) prove(ctx context.Context, store *postgres.Store, where *filter.Where) error {
	if err := bundle.AwaitSeal(ctx, store); err != nil {
		return err
	}
	return writeWhole(c.Output, func(out io.Writer) error {
		var counts bundle.Counts
		if err := store.View(ctx, "prove", func(tx pgx.Tx) (err error) {
			counts, err = bundle.Write(ctx, tx, where, out)
			return err
		}); err != nil {
			return err
		}
		named := int64(len(slices.Compact(slices.Sorted(slices.Values(c.Event)))))
		switch {
		case counts.Proven+counts.Unsealed == 0:
			return errors.New("no event matches")
		case counts.Proven == 0, counts.Proven < named:
			return fmt.Errorf("only %d events can be proven, and %d are not sealed yet: check the ids, and that `auditsink run` is up with its key", counts.Proven, counts.Unsealed)
		case counts.Unsealed > 0:
			fmt.Fprintf(os.Stderr, "Left out %d events that are not sealed yet.\n", counts.Unsealed)
		}
		fmt.Fprintf(os.Stderr, "Proved %d events.\n", counts.Proven)
		return nil
	})
}
