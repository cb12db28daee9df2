package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/internal/rules/protect"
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
	Scope   string   `placeholder:"EXPRESSION" help:"The only events that it may read, as a search expression such as 'service:loans'. All if unset."`
	Expires lifetime `placeholder:"DURATION" help:"How long it works, such as 8h or 90d. For ever if unset."`
	operatorFlag
	reportFlag
}

func (c *createTokenCmd) Run(ctx context.Context, s *config.Settings) error {
	if err := token.CheckName(c.Name); err != nil {
		return exitError{exitUsage, fmt.Errorf("--name: %w", err)}
	}
	result := map[string]string{"name": c.Name, "role": c.Role}
	if c.Scope != "" { // decodeExpression has refused one that was given as ""
		if err := filter.CheckScope(c.Scope); err != nil {
			return scopeError(err)
		}
		result["scope"] = c.Scope
	}
	return withStore(ctx, s, func(store *postgres.Store) (err error) {
		if c.Scope != "" {
			if err := reviewScope(ctx, s, store, c.Scope); err != nil {
				return scopeError(err)
			}
		}
		if result["token"], err = token.Create(ctx, store, c.actor(), c.Name, token.Role(c.Role), c.Scope, c.Expires.Duration); err != nil {
			return err
		}
		return c.say(result, "%s", result["token"])
	})
}

func scopeError(err error) error {
	if invalid, ok := errors.AsType[*filter.Error](err); ok {
		return exitError{exitUsage, errors.New("--scope: " + invalid.Problem)}
	}
	return err
}

// reviewScope warns of the ways in which a scope may allow more or less than its author thinks.
func reviewScope(ctx context.Context, s *config.Settings, store *postgres.Store, expression string) error {
	scope, err := query.Reader{Store: store}.ResolveScope(ctx, expression)
	if err != nil {
		return err
	}
	warn(scope.Warnings...)
	if query.OpensOwnEvents(scope) {
		warn("the scope also matches auditsink's own events, which tell what others searched for and viewed: add own:false to leave those out")
	}
	hidden, err := protect.HiddenFieldWarning(&scope.Meant, s.Ingest.Catalogs)
	if hidden != "" {
		warn("the scope names a field that a rule encrypts or drops: it cannot match on that field, and so cannot exclude by it either")
	}
	return err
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
