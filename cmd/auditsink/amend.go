package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/auditsink/auditsink/internal/lifecycle/redact"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// amendFlags are the flags that redact and void have in common.
type amendFlags struct {
	filter.Filter
	Reason string        `placeholder:"TEXT" help:"Why. It is recorded for good, so keep personal data out of it."`
	DryRun bool          `help:"List what would change, and change nothing."`
	Wait   time.Duration `default:"30s" help:"How long to wait while the running instances make no progress."`
	JSON   bool          `help:"Print the result as JSON."`
	operatorFlag

	voiding bool
}

func (c *amendFlags) amend(ctx context.Context, s *config.Settings, request *redact.Request) error {
	request.Filter, request.By, request.Reason = c.Filter, c.actor(), c.Reason
	c.voiding = request.Void
	if c.DryRun && c.Reason == "" {
		request.Reason = "a dry run"
	}
	if err := errors.Join(request.Check(), c.CheckUnits()); err != nil {
		return exitError{exitUsage, err}
	}
	if err := request.Load(s); err != nil {
		return err
	}
	options := redact.Options{DryRun: c.DryRun, StallTimeout: c.Wait, FilterWarning: func(selection *filter.Selection) (string, error) {
		warn(selection.Warnings...)
		warning, err := protect.HiddenFieldWarning(&selection.Meant, s.Ingest.Catalogs)
		if warning != "" {
			warn(warning)
		}
		return warning, err
	}}
	return withStore(ctx, s, func(store *postgres.Store) error {
		result, err := redact.Run(ctx, s, store, request, options)
		if ambiguous, ok := errors.AsType[*filter.Error](err); ok && ambiguous.Position == 0 {
			return exitError{exitUsage, fmt.Errorf("nothing was changed: --%s %s", ambiguous.Name, ambiguous.Problem)}
		} else if err != nil {
			return err
		}
		defer warn(result.Warnings...)
		return errors.Join(c.printResult(result), result.Incomplete())
	})
}

func (c *amendFlags) printResult(r *redact.Result) error {
	if c.JSON {
		return terminal.WriteJSON(os.Stdout, r, "  ")
	}
	if r.Plan == nil {
		fmt.Println("No order is waiting.")
	} else {
		printPlan(r)
	}
	if len(r.OutOfReach) > 0 {
		fmt.Println("\nOut of reach:")
	}
	for _, place := range r.OutOfReach {
		fmt.Println("-", place)
	}
	if r.Plan != nil && len(r.Steps) > 0 && !r.DryRun && !c.voiding {
		fmt.Printf("\nTo follow this request: auditsink redact status %s\n", r.ID)
	}
	return nil
}
