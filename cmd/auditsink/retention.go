package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
)

type retentionCmd struct {
	Run   retentionRunCmd `cmd:"" help:"Remove what is older than --retention or --lake-retention now."`
	Allow allowCmd        `cmd:"" help:"As the schema's owner, let retention remove what --retention and --lake-retention say, and no more."`
	Hold  struct {
		Add     holdAddCmd     `cmd:"" help:"Keep the months of the events that match, and the dead letters of that time."`
		List    holdListCmd    `cmd:"" help:"Print the holds in force, as JSON Lines."`
		Release holdReleaseCmd `cmd:"" help:"End a hold."`
		Dismiss holdDismissCmd `cmd:"" help:"End a hold whose row is gone or changed, as after a restore."`
	} `cmd:"" help:"Place, list and release legal holds."`
}

type retentionRunCmd struct {
	DryRun bool `help:"Say what would be removed and what stays, and change nothing."`
	operatorFlag
	reportFlag
}

func (c *retentionRunCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	kafka, err := connect.Kafka(s.Kafka)
	if err != nil {
		return err
	}
	defer kafka.Close()
	return withStore(ctx, s, func(store *postgres.Store) error {
		// Retention writes tombstones and cuts dead letters, which it must not do to another installation's topics.
		if err := (binding.Setup{Settings: s, Store: store, Kafka: kafka}).Require(ctx, s.Topics.Events, s.Topics.DeadLetters); err != nil {
			return err
		}
		runner, err := retention.New(s, store, kafka, c.actor(), log)
		if err != nil {
			return err
		}
		run, dropped, deleted := runner.Run, "Dropped", "Deleted"
		if c.DryRun {
			run, dropped, deleted = runner.DryRun, "Would drop", "Would delete"
		}
		result, err := run(ctx)
		if !c.DryRun {
			err = errors.Join(err, removeFromLake(ctx, s, store, kafka, log, result, new(lake.Result)))
		}
		if c.JSON {
			return errors.Join(err, terminal.WriteJSON(os.Stdout, result, "  "))
		}
		printMonths(result.Months, dropped, "")
		printMonths(result.LakeMonths, dropped, "the lake's ")
		if s.Retention.Keep.Duration == 0 {
			if len(result.LakeMonths) == 0 && err == nil {
				fmt.Println("The lake has no month that is older than --lake-retention.")
			}
			return err
		}
		fmt.Printf("%s %d dead letters and %d duplicates.\n", deleted, result.DeadLetters, result.Duplicates)
		if !c.DryRun {
			fmt.Printf("Wrote %d tombstones, and cut %d offsets off the dead-letter topic.\n", result.Tombstones, result.Trimmed)
		}
		return err
	})
}

func printMonths(months []retention.Month, dropped, whose string) {
	for _, month := range months {
		if month.Kept != "" {
			fmt.Printf("Keeping %s%s, of %d events: %s.\n", whose, &month, month.Events, terminal.Printable(month.Kept))
		} else {
			fmt.Printf("%s %s%s, of %d events.\n", dropped, whose, &month, month.Events)
		}
	}
}

type allowCmd struct{ operatorFlag }

func (c *allowCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		signed := len(s.Ledger.OperatorKeys)+len(s.Ledger.OperatorKeyFiles) > 0
		eventID, err := retention.SetPolicy(ctx, store, s, signed, c.actor())
		if err == nil && signed {
			err = warnIfUnsealed(ctx, s, store, eventID, "retention goes by the earlier policy until then")
		}
		if err == nil && s.Retention.Keep.Duration > 0 {
			fmt.Printf("Retention may remove what is older than %s.\n", s.Retention.Keep)
		}
		if err == nil && s.Lake.Retention.Duration > 0 {
			fmt.Printf("The lake's retention may remove what is older than %s.\n", s.Lake.Retention)
		}
		return err
	})
}
