package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/config"
	"github.com/auditsink/auditsink/internal/event"
	"github.com/auditsink/auditsink/internal/filter"
	"github.com/auditsink/auditsink/internal/inspect"
	"github.com/auditsink/auditsink/internal/protect"
	"github.com/auditsink/auditsink/internal/redact"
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
	store, err := openStore(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()
	printed, failed := 0, 0
	err = store.View(ctx, "read the events", func(tx pgx.Tx) error {
		query := `SELECT ` + postgres.EventColumns + ` FROM audit.events WHERE ` + where.SQL() + ` ORDER BY event_time, event_id`
		return postgres.EachRow(ctx, tx, query, where.Args, postgres.ScanEvent, func(e *event.Event) error {
			if err := keys.Decrypt(e); err != nil {
				failed++
				fmt.Fprintln(os.Stderr, err)
			}
			printed++
			return inspect.WriteJSON(os.Stdout, e, "")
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

// followFieldRules gives a redaction the keys, and a correction the rules. Only
// a correction that is to be encrypted cannot do without a key.
func followFieldRules(r *redact.Request, s *config.Settings) (err error) {
	if r.Keys, err = protect.LoadKeys(s.Ingest.FieldKeys); err != nil || r.Correction == "" {
		return err
	}
	catalog, err := enums.Load(s.Ingest.Catalogs...)
	r.Protect = (&protect.Policy{Catalog: catalog, Keys: r.Keys}).Correction
	return err
}
