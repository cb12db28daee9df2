package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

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
	if missed, err := protect.HiddenFieldWarning(&c.Filter, s.Ingest.Catalogs); err != nil {
		return err
	} else if missed != "" {
		return exitError{exitUsage, errors.New(missed)}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		id, err := retention.PlaceHold(ctx, store, &c.Filter, c.actor(), c.Reason)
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
			err = errors.Join(err, terminal.WriteJSON(os.Stdout, hold, ""))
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
		err := retention.ReleaseHold(ctx, store, c.ID, c.actor(), c.Reason)
		if err == nil {
			fmt.Printf("Released hold %d.\n", c.ID)
		}
		return err
	})
}

type holdDismissCmd struct {
	Event  uuid.UUID `arg:"" help:"The id of the event that placed it."`
	Reason string    `required:"" placeholder:"TEXT" help:"Why, such as the hold that takes its place."`
	operatorFlag
}

func (c *holdDismissCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		err := retention.DismissHold(ctx, store, c.Event, c.actor(), c.Reason)
		if err == nil {
			fmt.Println("Dismissed. Retention goes on once a running instance has stored that.")
		}
		return err
	})
}
