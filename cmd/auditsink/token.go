package main

import (
	"context"
	"fmt"
	"os"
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

// lifetime is a duration above 0.
type lifetime struct{ time.Duration }

func (l *lifetime) UnmarshalText(text []byte) (err error) {
	l.Duration, err = token.ParseLifetime(string(text))
	return err
}

type createTokenCmd struct {
	Name    string   `required:"" help:"Who or what it is for. Its reads are recorded under this name."`
	Role    string   `required:"" enum:"viewer,auditor,admin" help:"One of ${enum}."`
	Expires lifetime `placeholder:"DURATION" help:"How long it works, such as 8h or 90d. For ever if unset."`
	operatorFlag
	reportFlag
}

func (c *createTokenCmd) Run(ctx context.Context, s *config.Settings) error {
	if err := token.CheckName(c.Name); err != nil {
		return exitError{exitUsage, fmt.Errorf("--name: %w", err)}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		secret, err := token.Create(ctx, store, c.actor(), c.Name, token.Role(c.Role), c.Expires.Duration)
		if err != nil {
			return err
		}
		return c.say(map[string]string{"name": c.Name, "role": c.Role, "token": secret}, "%s", secret)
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
		return terminal.WriteJSONLines(os.Stdout, tokens)
	}
	return token.WriteTable(os.Stdout, tokens)
}

type revokeTokenCmd struct {
	Name string `required:"" help:"The token's name."`
	operatorFlag
	reportFlag
}

func (c *revokeTokenCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		if err := token.Revoke(ctx, store, c.actor(), c.Name); err != nil {
			return err
		}
		return c.say(map[string]string{"name": c.Name}, "Revoked the token %q.", c.Name)
	})
}
