package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/lifecycle/redact"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

type redactStatusCmd struct {
	Request string `arg:"" optional:"" help:"The id that redact printed. Every request if unset."`
}

func (c *redactStatusCmd) Run(ctx context.Context, s *config.Settings, parent *redactCmd, line *kong.Context) error {
	for _, step := range line.Path {
		// It inherits the flags of redact. --operator is let through, for scripts that give it to every command.
		if f := step.Flag; f != nil && !step.Resolved && slices.Contains(line.Selected().Parent.Flags, f) && f.Name != "json" && f.Name != "operator" {
			return exitError{exitUsage, fmt.Errorf("`redact status` takes a request's id and --json, and not --%s", f.Name)}
		}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		requests, err := redact.Status(ctx, s, store, c.Request)
		if err != nil {
			return err
		}
		waiting := slices.ContainsFunc(requests, func(r *redact.RequestStatus) bool { return r.Waiting })
		if parent.JSON {
			err = terminal.WriteJSON(os.Stdout, map[string]any{"waiting": waiting, "requests": append([]*redact.RequestStatus{}, requests...)}, "  ")
		} else {
			err = printRequests(requests)
		}
		if err == nil && waiting {
			err = errors.New("an erasure is not complete yet")
		}
		return err
	})
}

func printRequests(requests []*redact.RequestStatus) error {
	if len(requests) == 0 {
		fmt.Println("No request has erased anything.")
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, r := range requests {
		heading := fmt.Sprintf("Request %s of %s", r.ID, r.At.Format(time.RFC3339))
		if r.Operator != "" {
			heading += fmt.Sprintf(", by %q (%s), for %q", r.Operator, r.Verification, r.Reason)
		}
		if r.Events+r.DeadLetters > 0 {
			heading += fmt.Sprintf(": %d events, %d dead letters", r.Events, r.DeadLetters)
		}
		_, _ = fmt.Fprintln(table, terminal.Printable(heading)) // Flush reports a failure
		for _, f := range r.Places {
			state := string(f.State)
			switch {
			case f.Until.IsZero():
			case f.State == redact.Waiting:
				state += " until " + f.Until.Format(time.RFC3339)
			default:
				state += ", expires " + f.Until.Format(time.RFC3339)
			}
			_, _ = fmt.Fprintf(table, "  %s\t%s\t%s\n", f.Place, state, terminal.Printable(f.Detail))
		}
		_, _ = fmt.Fprintln(table)
	}
	return table.Flush()
}
