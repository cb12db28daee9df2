package main

import (
	"context"
	"errors"
	"os"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/query"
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
	return withStore(ctx, s, func(store *postgres.Store) error {
		return query.WriteDecrypted(ctx, store, where, keys, os.Stdout, os.Stderr)
	})
}
