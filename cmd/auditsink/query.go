package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/rules/protect"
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
	job, action := &export.Job{Search: &c.Search, Format: c.Format}, query.Exported
	if c.Format == "table" {
		job.Limit, action = tableRows, query.Searched
	}
	if c.Limit != nil {
		job.Limit = *c.Limit
	}
	read := query.Access{
		By: c.actor(), TargetType: "EVENTS", RequestID: uuid.NewString(), Filter: query.FormatParameters(c.Values()),
		Detail: map[string]string{"request": "auditsink query", "format": c.Format, "limit": strconv.Itoa(job.Limit)},
	}
	switch err := c.Check(); {
	case err != nil:
		return exitError{exitUsage, err}
	case job.Limit < 0 || c.Timeout < 0:
		return exitError{exitUsage, errors.New("--limit and --timeout must not be negative")}
	case len(read.Filter) > query.MaxFilterBytes:
		return exitError{exitUsage, fmt.Errorf("the filter is longer than %d bytes: split it over several queries", query.MaxFilterBytes)}
	}

	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	if len(keys) > 0 {
		read.Detail["decrypting"] = "true"
	}
	store, err := openStore(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()
	recorded, err := store.MayRecordReads(ctx)
	if err == nil && recorded {
		err = read.Record(ctx, store, action, http.StatusOK)
	}
	if err != nil {
		return err
	}
	if !recorded {
		// Refusing would protect nothing: such a role reads the same rows in SQL.
		fmt.Fprintln(os.Stderr, "This database role cannot record reads, so this one is not in the audit log.")
	}

	log := query.Reader{Store: store, Timeout: c.Timeout, Keys: keys}
	err = writeWhole(c.Output, func(out io.Writer) error { return job.Run(ctx, log, out) })
	switch {
	case err != nil && recorded:
		read.Detail["events"] = strconv.Itoa(job.Written)
		err = errors.Join(err, read.Record(ctx, store, query.ExportBroken, http.StatusInternalServerError))
	case err != nil:
	case job.Limited:
		fmt.Fprintf(os.Stderr, "More than these %d events match; --limit 0 gives all.\n", job.Written)
	case job.Written == 0:
		fmt.Fprintln(os.Stderr, "No events match.")
	}
	return err
}
