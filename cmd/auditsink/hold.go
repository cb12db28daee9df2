package main

import (
	"context"
	"errors"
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
	All         bool   `help:"Hold everything."`
	StopErasure bool   `help:"Also keep redact from removing or correcting values in what it covers."`
	Reason      string `required:"" placeholder:"TEXT" help:"Why, such as the name of a case."`
	operatorFlag
	reportFlag
}

func (c *holdAddCmd) Run(ctx context.Context, s *config.Settings) error {
	err := errors.Join(c.Check(), c.CheckUnits())
	if err == nil && c.Empty() != c.All {
		err = errors.New("say what to hold: either --all, or --from, --to or a filter such as --target-id")
	}
	if err != nil {
		return exitError{exitUsage, err}
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.place(ctx, s, store) })
}

func (c *holdAddCmd) place(ctx context.Context, s *config.Settings, store *postgres.Store) error {
	selection, err := resolve(ctx, store, &c.Filter)
	if err != nil {
		return err
	}
	if missed, err := protect.HiddenFieldWarning(&selection.Meant, s.Ingest.Catalogs); err != nil {
		return err
	} else if missed != "" {
		return exitError{exitUsage, errors.New(missed)}
	}
	hold, err := retention.PlaceHold(ctx, store, selection, c.StopErasure, c.actor(), c.Reason)
	if _, refused := errors.AsType[*filter.Error](err); refused {
		return exitError{exitUsage, err}
	} else if err != nil {
		return err
	}
	if hold.Matched == 0 {
		defer warn("the hold matches no event, so it keeps no month until one arrives: check the filter with `auditsink query`")
	}
	if err := warnIfUnsealed(ctx, s, store, hold.Event, "until then only its row keeps the hold"); err != nil {
		return err
	}
	events := "events"
	if hold.Matched == 1 {
		events = "event"
	}
	return c.say(hold, "Placed hold %d.\nIt matches %d %s.", hold.ID, hold.Matched, events)
}

// warnIfUnsealed waits a moment for an order to reach the ledger, and says so if it has not. It fails
// for one that waits for a second operator.
func warnIfUnsealed(ctx context.Context, s *config.Settings, store *postgres.Store, eventID, consequence string) error {
	if err := store.AwaitsApproval(); err != nil {
		return err
	}
	unsealed, err := retention.Unsealed(ctx, store, eventID, s.Ledger.Heartbeat)
	if unsealed && err == nil {
		warn("no running instance has sealed this yet, and " + consequence)
	}
	return err
}

const bindsUntilSealed = "the hold binds until then"

type holdListCmd struct {
	All bool `help:"Those that were released too."`
	alwaysJSONFlag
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
	reportFlag
}

func (c *holdReleaseCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		eventID, err := retention.ReleaseHold(ctx, store, c.ID, c.actor(), c.Reason)
		if err == nil {
			err = warnIfUnsealed(ctx, s, store, eventID, bindsUntilSealed)
		}
		if err != nil {
			return err
		}
		return c.say(map[string]int64{"id": c.ID}, "Released hold %d.", c.ID)
	})
}

type holdDismissCmd struct {
	Event  uuid.UUID `arg:"" help:"The id of the event that placed it."`
	Reason string    `required:"" placeholder:"TEXT" help:"Why, such as the hold that takes its place."`
	operatorFlag
	reportFlag
}

func (c *holdDismissCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		eventID, err := retention.DismissHold(ctx, store, c.Event, c.actor(), c.Reason)
		if err == nil {
			err = warnIfUnsealed(ctx, s, store, eventID, bindsUntilSealed)
		}
		if err != nil {
			return err
		}
		return c.say(map[string]uuid.UUID{"event": c.Event}, "Dismissed. Retention goes on once a running instance has stored that.")
	})
}
