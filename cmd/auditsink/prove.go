package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/bundle"
	"github.com/auditsink/auditsink/internal/config"
	"github.com/auditsink/auditsink/internal/filter"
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
	store, err := openStore(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()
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

// writeWhole lets write fill a file, which appears only if it succeeds. With no
// path it writes to standard output.
func writeWhole(path string, write func(io.Writer) error) error {
	buffered := func(file *os.File) error {
		out := bufio.NewWriterSize(file, 64<<10)
		if err := write(out); err != nil {
			return err
		}
		return out.Flush()
	}
	if path == "" || path == "-" {
		return buffered(os.Stdout)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".auditsink-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }() // fails once it is renamed
	if err := errors.Join(buffered(file), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
