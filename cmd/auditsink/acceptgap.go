package main

import (
	"context"
	"os"

	"github.com/auditsink/auditsink/internal/ops/gap"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
)

type acceptGapCmd struct {
	Reason string `placeholder:"TEXT" help:"Why the loss is accepted. Without it, the gaps are only listed."`
	operatorFlag
}

func (c *acceptGapCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		client, err := connect.Kafka(s.Kafka)
		if err != nil {
			return err
		}
		defer client.Close()
		if err := (binding.Setup{Settings: s, Store: store, Kafka: client}).Require(ctx, s.Kafka.Group); err != nil {
			return err
		}
		return gap.Accept(ctx, s, client, store, c.actor(), c.Reason, os.Stdout)
	})
}
