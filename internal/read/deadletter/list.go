// Package deadletter lists, shows, retries and discards dead letters, for both
// `auditsink dead-letters` and the API.
//
// The two callers differ in three ways. Only the command opens sealed letters
// (Viewer.OpenSealed), only the command accepts TOPIC/PARTITION/OFFSET
// (ParseNames), and each builds its own audit event for a change (Recorder).
package deadletter

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	// OpenStates are the states of the dead letters that still need attention.
	OpenStates = []string{event.StateWaiting, event.StateRetrying}
	// States are all the states that a dead letter can have.
	States = slices.Concat(OpenStates, []string{event.StateLanded, event.StateDuplicate, event.StateDiscarded, event.StateErased})
)

// Listing is the result of List.
type Listing struct {
	// Counts cover every match, including those that the limit left out.
	Counts      []postgres.LetterCount `json:"counts"`
	DeadLetters []*event.DeadLetter    `json:"deadLetters"`
	Warnings    []string               `json:"warnings,omitempty"`
}

// List returns up to limit dead letters that meet resolved criteria and are in one of the
// states, newest first, without their records.
func List(ctx context.Context, store *postgres.Store, c Criteria, states []string, limit int) (l *Listing, err error) {
	if states, err = lowerItems("state", states); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(states, func(state string) bool { return !slices.Contains(States, state) }) {
		return nil, &filter.Error{Name: "state", Problem: "must be " + strings.Join(States, " or ")}
	}
	l = new(Listing)
	if l.DeadLetters, err = store.DeadLetters(ctx, c.filter(states), max(limit, 0)); err != nil {
		return nil, err
	}
	if l.Counts, err = store.CountDeadLetters(ctx, c.filter(states)); err != nil {
		return nil, err
	}
	l.Warnings, err = c.Warnings(ctx, store)
	return l, err
}

// Total returns the number of matches.
func (l *Listing) Total() (total int64) {
	for _, count := range l.Counts {
		total += count.Count
	}
	return total
}

// Print writes the listing as a table, followed by the counts.
func (l *Listing) Print(out io.Writer) error {
	if l.Total() == 0 {
		_, err := fmt.Fprintln(out, "No dead letters match.")
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "RECORD\tREFUSED\tSTATE\tREASON\tMESSAGE")
	for _, d := range l.DeadLetters {
		_, _ = fmt.Fprintf(table, "%s/%d/%d\t%s\t%s\t%s\t%s\n", d.Topic, d.Partition, d.Offset,
			d.RefusedAt.Format(time.RFC3339), d.State, terminal.Printable(string(d.Reason)), terminal.Printable(d.Message))
	}
	_, _ = fmt.Fprintln(table)
	for _, count := range l.Counts {
		_, _ = fmt.Fprintf(table, "%d %s: %s\n", count.Count, count.State, terminal.Printable(count.Reason))
	}
	return table.Flush()
}
