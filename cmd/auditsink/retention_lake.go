package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/evidence/seal"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
)

// applyLakeRetention ends `lake sync`. It returns the lake's months that are past --lake-retention,
// and brings what synced says of the lake's size up to date.
func applyLakeRetention(ctx context.Context, s *config.Settings, store *postgres.Store, log *slog.Logger, by event.Actor, synced *lake.Result) ([]retention.Month, error) {
	if s.Lake.Retention.Duration == 0 {
		return nil, nil
	}
	// Only Kafka can show that a restore has lost a hold.
	kafka, err := connect.Kafka(s.Kafka)
	if err != nil {
		return nil, fmt.Errorf("--lake-retention needs Kafka: %w", err)
	}
	defer kafka.Close()
	runner, err := retention.New(s, store, kafka, by, log)
	if err != nil {
		return nil, err
	}
	result, err := runner.RunInLake(ctx)
	return result.LakeMonths, errors.Join(err, removeFromLake(ctx, s, store, kafka, log, result, synced))
}

// removeFromLake has the lake carry out the drops that retention has signed. It seals them itself,
// as no instance may be running.
func removeFromLake(ctx context.Context, s *config.Settings, store *postgres.Store, kafka *kgo.Client, log *slog.Logger, result *retention.Result, synced *lake.Result) (err error) {
	if !slices.ContainsFunc(result.LakeMonths, func(m retention.Month) bool { return m.Kept == "" }) {
		return nil
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("the lake's drops are signed, and its next sync removes the files: %w", err)
		}
	}()
	if err := (binding.Setup{Settings: s, Store: store, Kafka: kafka}).Require(ctx, s.Topics.Checkpoints); err != nil {
		return err
	}
	sealer, err := seal.New(s, store, kafka, log)
	if err != nil {
		return err
	}
	if err := sealer.Once(ctx); err != nil {
		return err
	}
	l, err := lake.Open(s, store, log)
	if err != nil {
		return err
	}
	after, err := l.Sync(ctx, nil)
	if err == nil {
		synced.Statements, synced.Events, synced.Files = after.Statements, after.Events, after.Files
	}
	return err
}

type lakeForgetCmd struct {
	Reason string `required:"" placeholder:"TEXT" help:"Why. It is recorded for good."`
	operatorFlag
}

func (c *lakeForgetCmd) Run(ctx context.Context, s *config.Settings) error {
	if s.Lake.URL != "" {
		return exitError{exitUsage, errors.New("--lake-url is still set: take it away from every instance and from this command, or the next sync takes the lake up again")}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		eventID, url, err := retention.ForgetLake(ctx, store, c.actor(), c.Reason)
		if err == nil {
			err = warnIfUnsealed(ctx, s, store, eventID, "retention may wait for the lake until then")
		}
		if err == nil {
			fmt.Printf("Gave up the lake %q. Its files are still there, and no erasure reaches them any more: delete them.\n", url)
		}
		return err
	})
}
