package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

type decryptCmd struct{ filter.Filter }

func (c *decryptCmd) Run(ctx context.Context, s *config.Settings) error {
	where, err := c.Where()
	switch {
	case err != nil:
		return exitError{exitUsage, err}
	case where.Empty():
		return exitError{exitUsage, errors.New("say which events: --event ID, --person TYPE/ID, or another filter")}
	case len(s.Ingest.FieldKeys) == 0:
		return exitError{exitUsage, config.Missing("field-keys")}
	}
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return printDecrypted(ctx, store, where, keys) })
}

func printDecrypted(ctx context.Context, store *postgres.Store, where *filter.Where, keys protect.Keys) error {
	printed, failed := 0, 0
	err := store.View(ctx, "read the events", func(tx pgx.Tx) error {
		query := `SELECT ` + postgres.EventColumns + ` FROM audit.events WHERE ` + where.SQL() + ` ORDER BY event_time, event_id`
		return postgres.EachRow(ctx, tx, query, where.Args, postgres.ScanEvent, func(e *event.Event) error {
			if err := keys.Decrypt(e); err != nil {
				failed++
				fmt.Fprintln(os.Stderr, err)
			}
			printed++
			return terminal.WriteJSON(os.Stdout, e, "")
		})
	})
	switch {
	case err != nil:
		return err
	case printed == 0:
		return errors.New("no event matches")
	case failed > 0:
		return fmt.Errorf("%d of %d events have fields that stay encrypted", failed, printed)
	}
	return nil
}
