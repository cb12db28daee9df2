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

type decryptCmd struct {
	filter.Filter
	operatorFlag
	alwaysJSONFlag
}

func (c *decryptCmd) Run(ctx context.Context, s *config.Settings) error {
	switch err := c.Check(); {
	case err != nil:
		return exitError{exitUsage, err}
	case c.Empty():
		return exitError{exitUsage, errors.New("say which events: --event ID, --person TYPE/ID, or another filter")}
	case len(s.Ingest.FieldKeys) == 0:
		return exitError{exitUsage, config.Missing("field-keys")}
	}
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		selection, err := resolve(ctx, store, &c.Filter)
		if err != nil {
			return err
		}
		access := query.CommandAccess(c.actor(), "decrypt", "EVENTS", selection.Meant.Values())
		access.Detail["format"], access.Detail["decrypting"] = "jsonl", "true"
		if _, err := access.RecordCommand(ctx, store, query.Exported, os.Stderr); err != nil {
			return err
		}
		older, err := findDropped(ctx, s, store, selection)
		if err != nil {
			return err
		}
		err = query.WriteDecrypted(ctx, store, selection.Where(), keys, os.Stdout, os.Stderr, older.Events...)
		return older.Conclude(err, warn)
	})
}
