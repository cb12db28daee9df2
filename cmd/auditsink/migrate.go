package main

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/layout"
	"github.com/auditsink/auditsink/sink/postgres"
)

type migrateCmd struct {
	Writer   []string `placeholder:"ROLE" help:"Let this existing role run auditsink, but never change or remove an event."`
	Analyst  []string `placeholder:"ROLE" help:"Let this existing role read events, but no secret and no refused record's bytes."`
	Redactor []string `placeholder:"ROLE" help:"Let this existing role read everything, and order redactions."`
	Reader   []string `placeholder:"ROLE" help:"Let this existing role run 'auditsink serve': read, and record reads."`
	Revoke   []string `placeholder:"ROLE" help:"Take away the rights that this role was given."`
	Indexes  bool     `help:"Then build the indexes that partitions lack, beside running instances. One that runs as the owner does that by itself."`
}

// Validate is called by kong.
func (c *migrateCmd) Validate() error {
	roles := slices.Concat(c.Writer, c.Analyst, c.Redactor, c.Reader, c.Revoke)
	for i, role := range roles {
		if slices.Contains(roles[:i], role) {
			return fmt.Errorf("role %q is named twice: each role has one duty", role)
		}
	}
	return nil
}

func (c *migrateCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	store, err := postgres.Open(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()
	if err := store.Migrate(ctx); err != nil {
		return err
	}
	fmt.Println("The schema is up to date.")

	var changes []postgres.Grant
	for duty, roles := range map[postgres.Duty][]string{
		postgres.Writer: c.Writer, postgres.Analyst: c.Analyst, postgres.Redactor: c.Redactor, postgres.Reader: c.Reader,
		postgres.NoDuty: c.Revoke,
	} {
		for _, role := range roles {
			changes = append(changes, postgres.Grant{Role: role, Duty: duty})
		}
	}
	before, err := store.WrongRights(ctx)
	if err != nil {
		return err
	}
	grants, err := store.Grant(ctx, changes)
	if err != nil {
		return err
	}
	after, err := store.WrongRights(ctx)
	if err != nil {
		return err
	}
	for _, wrong := range before {
		if !slices.Contains(after, wrong) {
			fmt.Printf("Repaired: %s.\n", terminal.Printable(wrong.Problem))
		}
	}
	for _, wrong := range after {
		warn(terminal.Printable(wrong.Problem + ": " + wrong.Fix))
	}
	for _, grant := range grants {
		fmt.Printf("Role %q has the rights of the %s.\n", grant.Role, grant.Duty)
	}
	if !c.Indexes {
		return nil
	}
	meter := progress.Start()
	defer meter.Stop()
	return (&layout.Keeper{Store: store, Log: log}).Finish(ctx, func(left int) { meter.Step(fmt.Sprintf("Building indexes, %d left", left), 0) })
}
