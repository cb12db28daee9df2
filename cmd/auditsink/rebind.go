package main

import (
	"context"
	"os"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
)

type rebindCmd struct {
	Reason string `placeholder:"TEXT" help:"Why the set-up is as it should be. Without it, what 'run' refuses is only listed."`
	binding.Start
	operatorFlag
}

func (c *rebindCmd) Run(ctx context.Context, s *config.Settings) error {
	// The database may be empty: it is migrated only once there is a reason.
	store, err := postgres.Open(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()
	client, err := connect.Kafka(s.Kafka)
	if err != nil {
		return err
	}
	defer client.Close()
	return binding.Setup{Settings: s, Store: store, Kafka: client}.Rebind(ctx, binding.Decision{By: c.actor(), Reason: c.Reason, Start: c.Start}, os.Stdout)
}
