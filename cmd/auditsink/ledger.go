package main

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/evidence/seal"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
)

type ledgerCmd struct {
	Checkpoint checkpointCmd `cmd:"" help:"Print the newest checkpoint, to be saved for 'verify --checkpoint'."`
	Stamp      stampCmd      `cmd:"" help:"Write the newest time-stamped checkpoint and its token, for 'openssl ts -verify'."`
	Resume     resumeCmd     `cmd:"" help:"After a restore, begin a new era of the ledger, and record that."`
	Adopt      adoptCmd      `cmd:"" help:"Sign the statements of an instance that ran without a trusted key, and record that."`
}

type checkpointCmd struct{}

func (checkpointCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		checkpoint, err := bundle.NewestCheckpoint(ctx, store)
		if err != nil {
			return err
		}
		fmt.Print(checkpoint.Note)
		return nil
	})
}

func withSealer(ctx context.Context, s *config.Settings, log *slog.Logger, fn func(*seal.Sealer, *postgres.Store) error) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		client, err := connect.Kafka(s.Kafka)
		if err != nil {
			return err
		}
		defer client.Close()
		sealer, err := seal.New(s, store, client, log)
		if err != nil {
			return err
		}
		if err := (binding.Setup{Settings: s, Store: store, Kafka: client}).Require(ctx, s.Topics.Checkpoints); err != nil {
			return err
		}
		return fn(sealer, store)
	})
}

type resumeCmd struct {
	Reason string `required:"" placeholder:"TEXT" help:"Why the database lost what was published."`
	operatorFlag
}

func (c *resumeCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	return withSealer(ctx, s, log, func(sealer *seal.Sealer, _ *postgres.Store) error {
		resume, err := sealer.Resume(ctx, c.actor(), c.Reason)
		switch {
		case err != nil:
			return err
		case resume == nil:
			fmt.Println("The database continues every published checkpoint: there is nothing to resume.")
		default:
			fmt.Printf("Began era %d after %d statements, as event %s.\n", resume.Era, resume.Kept, resume.Event)
		}
		return nil
	})
}

type adoptCmd struct {
	Reason string `placeholder:"TEXT" help:"Why they are to be trusted. Without it, they are only listed."`
	Digest string `placeholder:"HEX" help:"The digest that the listing printed. --reason needs it, so that only what you read is signed."`
	operatorFlag
}

func (c *adoptCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	return withSealer(ctx, s, log, func(sealer *seal.Sealer, store *postgres.Store) error {
		statements, err := sealer.Adopt(ctx, c.actor(), c.Reason, c.Digest)
		if err != nil {
			return err
		}
		for _, statement := range statements {
			fmt.Println(terminal.Printable(statement))
		}
		if c.Reason == "" && len(statements) > 0 {
			return fmt.Errorf("nothing was adopted: if `auditsink reconcile` accounts for these batches' events, add --reason TEXT --digest %s", seal.Digest(statements))
		}
		if err := store.AwaitsApproval(); err != nil {
			return err
		}
		fmt.Printf("Adopted %d statements.\n", len(statements))
		return nil
	})
}
