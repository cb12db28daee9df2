package main

import (
	"context"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// openStore opens the store and checks its schema version. It never migrates.
func openStore(ctx context.Context, s *config.Settings) (*postgres.Store, error) {
	store, err := postgres.Open(ctx, s)
	if err != nil {
		return nil, err
	}
	if err := store.CheckSchema(ctx); err != nil {
		store.Close()
		return nil, err
	}
	return store, nil
}

// withStore calls fn with the store of openStore, and then closes it. A command whose orders wait
// for a second operator has not done its work, so that is an error.
func withStore(ctx context.Context, s *config.Settings, fn func(*postgres.Store) error) error {
	store, err := openStore(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()
	if err := fn(store); err != nil {
		return err
	}
	return store.AwaitsApproval()
}
