package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/lifecycle/redact"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// amendFlags are those of redact and of void.
type amendFlags struct {
	filter.Filter
	Reason string        `placeholder:"TEXT" help:"Why. It is recorded for good, so keep personal data out of it."`
	DryRun bool          `help:"List what would change, and change nothing."`
	Wait   time.Duration `default:"30s" help:"How long to wait while the running instances make no progress."`
	JSON   bool          `help:"Print the result as JSON."`
	operatorFlag
}

// amendResult is what redact and void print.
type amendResult struct {
	DryRun bool `json:"dryRun"`
	*redact.Plan
	OutOfReach []string `json:"outOfReach"`
}

func (c *amendFlags) amend(ctx context.Context, s *config.Settings, request *redact.Request) error {
	request.Filter, request.By, request.Reason = c.Filter, c.actor(), c.Reason
	if c.DryRun && c.Reason == "" {
		request.Reason = "a dry run"
	}
	if err := request.Check(); err != nil {
		return exitError{exitUsage, err}
	}
	if err := followFieldRules(request, s); err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.amendIn(ctx, s, store, request) })
}

func (c *amendFlags) amendIn(ctx context.Context, s *config.Settings, store *postgres.Store, request *redact.Request) error {
	if err := redact.CheckRole(ctx, store); err != nil {
		return err
	}
	if !c.DryRun {
		if err := redact.AwaitEarlier(ctx, store, c.Wait); err != nil {
			return fmt.Errorf("earlier orders are still waiting: %w", err)
		}
	}
	missed, err := blindSpot(&request.Filter, s)
	if err != nil {
		return err
	}
	if missed != "" {
		fmt.Fprintln(os.Stderr, "Warning:", missed)
	}
	archives, err := redact.OpenArchives(s.Archive, store)
	if err != nil {
		return err
	}
	plan, err := redact.NewPlan(ctx, store, request, archives.Expired(&request.Filter))
	if err != nil {
		return errors.New(strings.Join(append([]string{err.Error()}, archives.OutOfReach()...), "; "))
	}
	result := amendResult{c.DryRun, plan, plan.OutOfReach(ctx, s)}
	if missed != "" {
		result.OutOfReach = append([]string{missed}, result.OutOfReach...)
	}
	if !c.DryRun {
		if err := c.carryOut(ctx, store, plan); err != nil {
			return err
		}
		if err := archives.Follow(ctx, c.Wait, false); err != nil {
			return fmt.Errorf("all is done but the archive; run `auditsink redact --resume`: %w", err)
		}
	}
	result.OutOfReach = append(archives.OutOfReach(), result.OutOfReach...)
	if c.JSON {
		return terminal.WriteJSON(os.Stdout, result, "  ")
	}
	result.print()
	return nil
}

func (c *amendFlags) carryOut(ctx context.Context, store *postgres.Store, plan *redact.Plan) error {
	if err := plan.Queue(ctx, store, c.Wait); err != nil {
		return err
	}
	if err := plan.Await(ctx, store, c.Wait); err != nil {
		return fmt.Errorf("%d orders are queued, and will be carried out; run this again to see it through: %w", len(plan.Steps), err)
	}
	return nil
}

func (r amendResult) print() {
	letters := 0
	for _, step := range r.Steps {
		switch {
		case step.DeadLetter != "":
			letters++
			fmt.Printf("dead letter %s: erased whole\n", step.DeadLetter)
		case len(step.Fields) == 0:
			fmt.Printf("event %s: void\n", step.Event)
		default:
			fmt.Printf("event %s: %s\n", step.Event, terminal.Printable(strings.Join(step.Fields, ", ")))
		}
	}
	verb := "Changed"
	if r.DryRun {
		verb = "Would change"
	}
	fmt.Printf("%s %d of %d matching events, and %d dead letters.\n", verb, len(r.Steps)-letters, r.Matched, letters)
	r.printOutOfReach()
}

func (r amendResult) printOutOfReach() {
	if len(r.OutOfReach) > 0 {
		fmt.Println("\nOut of reach:")
	}
	for _, place := range r.OutOfReach {
		fmt.Println("-", place)
	}
}

// followFieldRules gives a redaction the keys, and a correction the rules. Only
// a correction that is to be encrypted cannot do without a key.
func followFieldRules(r *redact.Request, s *config.Settings) (err error) {
	if r.Keys, err = protect.LoadKeys(s.Ingest.FieldKeys); err != nil || r.Correction == "" {
		return err
	}
	catalog, err := enums.Load(s.Ingest.Catalogs...)
	r.Protect = (&protect.Policy{Catalog: catalog, Keys: r.Keys}).Correction
	return err
}
