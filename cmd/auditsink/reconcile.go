package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/auditsink/auditsink/internal/ops/reconcile"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

type reconcileCmd struct {
	reconcile.Selection
	Limit  int   `default:"100" help:"The most problems to list. All are counted."`
	Window int64 `default:"16000000" help:"The most offsets in one pass. Each takes 8 bytes of memory."`
	reportFlag
}

// Validate is called by kong.
func (c *reconcileCmd) Validate() error {
	switch {
	case c.Partition == nil && (c.From != nil || c.To != nil):
		return errors.New("--from-offset and --to-offset need --partition")
	case c.From != nil && c.To != nil && *c.From > *c.To:
		return errors.New("--from-offset must not be above --to-offset")
	case !c.Until.IsZero() && !c.Since.Before(c.Until):
		return errors.New("--from (--since) must be before --to (--until)")
	case c.Window < 1 || c.Limit < 0:
		return errors.New("--window must be above 0, and --limit must not be negative")
	}
	return nil
}

func (c *reconcileCmd) Run(ctx context.Context, s *config.Settings) error {
	report, err := c.reconcile(ctx, s)
	if err == nil {
		err = c.print(report)
	}
	switch {
	case err != nil:
		return c.failUnknown(err)
	case report.Problems > 0 || len(report.Gaps) > 0:
		return fmt.Errorf("not every record is accounted for (problems: %d, gaps: %d): see docs/runbook.md", report.Problems, len(report.Gaps))
	case len(report.Derived) > 0:
		return errors.New("a table that searches rely on does not match the events")
	case report.Lake != nil && report.Lake.Problems > 0:
		return fmt.Errorf("the lake does not match the ledger (problems: %d): see docs/lake.md", report.Lake.Problems)
	case report.Lake != nil && report.Lake.Error != "":
		return exitError{exitUnknown, errors.New("could not check the lake: " + report.Lake.Error)}
	case report.Incomplete:
		return exitError{exitUnknown, errors.New("part of the range is not ingested yet: see `auditsink status`, and try again")}
	}
	return nil
}

func (c *reconcileCmd) reconcile(ctx context.Context, s *config.Settings) (*reconcile.Report, error) {
	job := reconcile.Job{Settings: s, Window: c.Window, Limit: c.Limit, Meter: progress.Start()}
	defer job.Meter.Stop()
	var err error
	if job.Producers, err = origin.Load(s.Ingest.Producers, s.Topics.Commands); err != nil {
		return nil, err
	}
	if job.Decoder, err = connect.Decoder(s); err != nil {
		return nil, err
	}
	if job.Kafka, err = connect.Kafka(s.Kafka); err != nil {
		return nil, err
	}
	defer job.Kafka.Close()
	if job.Store, err = openStore(ctx, s); err != nil {
		return nil, err
	}
	defer job.Store.Close()
	return job.Run(ctx, c.Selection)
}
