package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// lakeMemory is what a sync may use before garbage is collected more often.
const lakeMemory = 160 << 20

type lakeCmd struct {
	Sync   lakeSyncCmd   `cmd:"" help:"Bring the lake at --lake-url up to date with all that is sealed, erasures included, and apply --lake-retention."`
	Forget lakeForgetCmd `cmd:"" help:"Give the lake up, so that retention and erasure no longer wait for it. Its files stay."`
}

type lakeSyncCmd struct {
	operatorFlag
	reportFlag
}

func (c *lakeSyncCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	if s.Lake.URL == "" {
		return exitError{exitUsage, config.Missing("lake-url")}
	}
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetGCPercent(400)
		debug.SetMemoryLimit(lakeMemory)
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		l, err := lake.Open(s, store, log)
		if err != nil {
			return exitError{exitUsage, err}
		}
		meter := progress.Start()
		result, err := l.Sync(ctx, meter)
		if meter.Stop(); err != nil {
			return err
		}
		months, err := applyLakeRetention(ctx, s, store, log, c.actor(), &result)
		if errors.Is(err, retention.ErrBusy) {
			log.Warn("--lake-retention was not applied, as retention is running in another process")
			err = nil
		}
		if !c.JSON {
			printMonths(months, "Dropped", "the lake's ")
		}
		return errors.Join(err, c.say(struct {
			lake.Result
			Months []retention.Month `json:"lakeMonths,omitempty"`
		}{result, months}, "%s", describeSync(result)))
	})
}

func describeSync(r lake.Result) string {
	text := fmt.Sprintf("The lake holds %d events in %d files, from the ledger's first %d statements.", r.Events, r.Files, r.Statements)
	if r.Added > 0 || r.Rewritten > 0 || r.Compacted > 0 {
		text += fmt.Sprintf("\nAdded %d events, rewrote %d files, and compacted %d.", r.Added, r.Rewritten, r.Compacted)
	}
	if r.Unarchived > 0 {
		text += fmt.Sprintf("\nIt lacks %d events that retention had dropped unarchived.", r.Unarchived)
	}
	if r.Unsealed > 0 {
		text += fmt.Sprintf("\n%d statements are not sealed yet, and so not in the lake. A running instance seals them.", r.Unsealed)
	}
	return text
}
