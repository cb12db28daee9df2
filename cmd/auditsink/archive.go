package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

type archiveCmd struct {
	Run    archiveRunCmd `cmd:"" help:"Archive all that is sealed now, without waiting for a file to fall due."`
	Load   loadCmd       `cmd:"" help:"Verify the files at --archive-url, and load their events into audit.loaded_events."`
	Unload unloadCmd     `cmd:"" help:"Empty audit.loaded_events."`
}

type archiveRunCmd struct{ reportFlag }

func (c *archiveRunCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		archiver, err := archive.New(s, store, log)
		if err != nil {
			return err
		}
		statements, err := archiver.Flush(ctx)
		if err != nil {
			return err
		}
		return c.say(map[string]any{"statements": statements}, "The archive holds the ledger's first %d statements.", statements)
	})
}

type loadCmd struct {
	Key []string `required:"" sep:"none" placeholder:"FILE.pub" help:"A public key. Repeat it for each key that has been in use."`
	filter.Range
	operatorFlag
	reportFlag
}

func (c *loadCmd) Run(ctx context.Context, s *config.Settings) error {
	keys, badKeys := ledger.Keys(nil).LoadKeys(c.Key...)
	files, err := archive.Open(s.Archive)
	if err = errors.Join(err, badKeys, c.Check()); err != nil {
		return exitError{exitUsage, err}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		access := query.CommandAccess(c.actor(), "archive load", "EVENTS", (&filter.Filter{Range: c.Range}).Values())
		if _, err := access.RecordCommand(ctx, store, query.Exported, os.Stderr); err != nil {
			return err
		}
		loader := &archive.Loader{DB: store, Keys: keys, Range: c.Range, Meter: progress.Start()}
		report, err := loader.Load(ctx, files)
		loader.Meter.Stop()
		if !c.JSON {
			report.Print(os.Stdout)
		}
		err = errors.Join(err, c.say(map[string]any{"loaded": loader.Loaded, "report": report}, "Loaded %d events into audit.loaded_events.", loader.Loaded))
		if report.Problems > 0 {
			err = errors.Join(fmt.Errorf("events may be lacking: the archive has %d findings", report.Problems), err)
		}
		return err
	})
}

type unloadCmd struct{ reportFlag }

func (c *unloadCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		if err := archive.Unload(ctx, store); err != nil {
			return err
		}
		return c.say(map[string]int{"loaded": 0}, "Emptied audit.loaded_events.")
	})
}
