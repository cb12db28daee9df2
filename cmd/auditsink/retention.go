package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/archive"
	"github.com/auditsink/auditsink/internal/config"
	"github.com/auditsink/auditsink/internal/connect"
	"github.com/auditsink/auditsink/internal/filter"
	"github.com/auditsink/auditsink/internal/inspect"
	"github.com/auditsink/auditsink/internal/monitor"
	"github.com/auditsink/auditsink/internal/retention"
	"github.com/auditsink/auditsink/sink/postgres"
)

// keepingJobs returns the jobs of the archive and of retention, where they are on.
func keepingJobs(s *config.Settings, store *postgres.Store, kafka *kgo.Client, m *monitor.Monitor) ([]func(context.Context) error, error) {
	archiving, err := archive.Jobs(s, store, m)
	if err != nil {
		return nil, err
	}
	retaining, err := retention.Jobs(s, store, kafka, m)
	return append(archiving, retaining...), err
}

type retentionCmd struct {
	Run   retentionRunCmd `cmd:"" help:"Remove what is older than --retention now."`
	Allow allowCmd        `cmd:"" help:"As the schema's owner, let the writer role remove what --retention says, and no more."`
	Hold  struct {
		Add     holdAddCmd     `cmd:"" help:"Keep the months of the events that match, and the dead letters of that time."`
		List    holdListCmd    `cmd:"" help:"Print the holds in force, as JSON Lines."`
		Release holdReleaseCmd `cmd:"" help:"End a hold."`
	} `cmd:"" help:"Place, list and release legal holds."`
}

type retentionRunCmd struct {
	DryRun bool `help:"Say what would be removed and what stays, and change nothing."`
	operatorFlag
}

func (c *retentionRunCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	kafka, err := connect.Kafka(s.Kafka)
	if err != nil {
		return err
	}
	defer kafka.Close()
	return withStore(ctx, s, func(store *postgres.Store) error {
		runner, err := retention.New(s, store, kafka, c.actor(), log)
		if err != nil {
			return err
		}
		run, dropped, deleted := runner.Run, "Dropped", "Deleted"
		if c.DryRun {
			run, dropped, deleted = runner.DryRun, "Would drop", "Would delete"
		}
		result, err := run(ctx)
		for _, month := range result.Months {
			if month.Kept != "" {
				fmt.Printf("Keeping %s, of %d events: %s.\n", &month, month.Events, month.Kept)
			} else {
				fmt.Printf("%s %s, of %d events.\n", dropped, &month, month.Events)
			}
		}
		fmt.Printf("%s %d dead letters and %d duplicates.\n", deleted, result.DeadLetters, result.Duplicates)
		if !c.DryRun {
			fmt.Printf("Wrote %d tombstones, and cut %d offsets off the dead-letter topic.\n", result.Tombstones, result.Trimmed)
		}
		return err
	})
}

type allowCmd struct{ operatorFlag }

func (c *allowCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		err := retention.Allow(ctx, store, s.Retention, c.actor())
		if err == nil {
			fmt.Printf("Retention may remove what is older than %s.\n", s.Retention.Keep)
		}
		return err
	})
}

type holdAddCmd struct {
	filter.Filter
	All    bool   `help:"Hold everything."`
	Reason string `required:"" placeholder:"TEXT" help:"Why, such as the name of a case."`
	operatorFlag
}

func (c *holdAddCmd) Run(ctx context.Context, s *config.Settings) error {
	where, err := c.Where()
	if err == nil && where.Empty() != c.All {
		err = errors.New("say what to hold: either --all, or --from, --to or a filter such as --target-id")
	}
	if err != nil {
		return exitError{exitUsage, err}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		id, err := retention.Place(ctx, store, &c.Filter, c.actor(), c.Reason)
		if err == nil {
			fmt.Printf("Placed hold %d.\n", id)
		}
		return err
	})
}

type holdListCmd struct {
	All bool `help:"Those that were released too."`
}

func (c *holdListCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		holds, err := retention.Holds(ctx, store, c.All)
		for _, hold := range holds {
			err = errors.Join(err, inspect.WriteJSON(os.Stdout, hold, ""))
		}
		return err
	})
}

type holdReleaseCmd struct {
	ID     int64  `arg:"" help:"The hold's id."`
	Reason string `required:"" placeholder:"TEXT" help:"Why it is no longer needed."`
	operatorFlag
}

func (c *holdReleaseCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		err := retention.Release(ctx, store, c.ID, c.actor(), c.Reason)
		if err == nil {
			fmt.Printf("Released hold %d.\n", c.ID)
		}
		return err
	})
}
