package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/sink/postgres"
)

type tokenCmd struct {
	Create createTokenCmd `cmd:"" help:"Print a new bearer token. It cannot be shown again."`
	List   listTokensCmd  `cmd:"" help:"List the tokens, without their secrets."`
	Revoke revokeTokenCmd `cmd:"" help:"End a token at once."`
}

// lifetime is a duration that may also be given in days.
type lifetime struct{ time.Duration }

func (l *lifetime) UnmarshalText(text []byte) (err error) {
	if count, inDays := strings.CutSuffix(string(text), "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(count, 10, 16)
		l.Duration = time.Duration(days) * 24 * time.Hour
	} else {
		l.Duration, err = time.ParseDuration(string(text))
	}
	if err != nil || l.Duration < time.Millisecond {
		return errors.New("expected a time above 0, such as 8h or 90d")
	}
	return nil
}

type createTokenCmd struct {
	Name    string   `required:"" help:"Who or what it is for. Its reads are recorded under this name."`
	Role    string   `required:"" enum:"viewer,auditor,admin" help:"One of ${enum}."`
	Expires lifetime `placeholder:"DURATION" help:"How long it works, such as 8h or 90d. For ever if unset."`
	operatorFlag
}

func (c *createTokenCmd) Run(ctx context.Context, s *config.Settings) error {
	if err := token.CheckName(c.Name); err != nil {
		return exitError{exitUsage, fmt.Errorf("--name: %w", err)}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		secret, err := token.Create(ctx, store, c.actor(), c.Name, token.Role(c.Role), c.Expires.Duration)
		if err == nil {
			_, err = fmt.Println(secret)
		}
		return err
	})
}

type listTokensCmd struct {
	JSON bool `help:"Print JSON Lines."`
}

func (c *listTokensCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error { return c.list(ctx, store) })
}

func (c *listTokensCmd) list(ctx context.Context, store *postgres.Store) error {
	tokens, err := token.List(ctx, store)
	if err != nil {
		return err
	}
	if c.JSON {
		for _, t := range tokens {
			if err := terminal.WriteJSON(os.Stdout, t, ""); err != nil {
				return err
			}
		}
		return nil
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "NAME\tROLE\tSTATE\tCREATED\tEXPIRES")
	for _, t := range tokens {
		expires := "never"
		if t.ExpiresAt != nil {
			expires = t.ExpiresAt.UTC().Format(time.RFC3339)
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", terminal.Printable(t.Name), t.Role, t.State, t.CreatedAt.UTC().Format(time.RFC3339), expires)
	}
	return table.Flush()
}

type revokeTokenCmd struct {
	Name string `required:"" help:"The token's name."`
	operatorFlag
}

func (c *revokeTokenCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		if err := token.Revoke(ctx, store, c.actor(), c.Name); err != nil {
			return err
		}
		fmt.Printf("Revoked the token %q.\n", c.Name)
		return nil
	})
}
