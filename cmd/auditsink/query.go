package main

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// tableRows is the default limit of a table.
const tableRows = 50

type queryCmd struct {
	query.Search
	Format  string        `default:"table" enum:"table,json,jsonl,csv" help:"One of ${enum}."`
	Limit   *int          `placeholder:"N" help:"The most events, or 0 for all. If unset, 50 in a table and all in the other formats."`
	Output  string        `short:"o" placeholder:"FILE" help:"Where to write. The file appears only once it is whole. Standard output if unset."`
	Timeout time.Duration `default:"5m" help:"How long one statement may run. 0 for no limit."`
	operatorFlag
}

func (c *queryCmd) Run(ctx context.Context, s *config.Settings) error {
	job := export.Job{Search: &c.Search, Format: c.Format}
	if c.Limit != nil {
		job.Limit = *c.Limit
	} else if c.Format == "table" {
		job.Limit = tableRows
	}
	if err := c.Check(); err != nil {
		return exitError{exitUsage, err}
	}
	if job.Limit < 0 || c.Timeout < 0 {
		return exitError{exitUsage, errors.New("--limit and --timeout must not be negative")}
	}
	direct, err := export.NewDirect(job, c.actor())
	if err != nil {
		return exitError{exitUsage, err}
	}
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	output := func(write func(io.Writer) error) error { return writeAtomically(c.Output, write) }
	return withStore(ctx, s, func(store *postgres.Store) error {
		return direct.Run(ctx, query.Reader{Store: store, Timeout: c.Timeout, Keys: keys}, output, os.Stderr)
	})
}
