// Package deadletter lists, groups, shows, retries and discards dead letters, for both
// `auditsink dead-letters` and the API.
//
// The two callers differ in three ways. Only the command opens sealed letters
// (Viewer.OpenSealed), only the command accepts TOPIC/PARTITION/OFFSET
// (ParseNames), and each builds its own audit event for a change (Recorder).
package deadletter

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	// OpenStates are the states of the dead letters that still need attention.
	OpenStates = []string{event.StateWaiting, event.StateRetrying}
	// States are all the states that a dead letter can have.
	States = slices.Concat(OpenStates, []string{event.StateLanded, event.StateDuplicate, event.StateDiscarded, event.StateErased})
)

// Page says which part of a list to return.
type Page struct {
	// Cursor is the NextCursor of the page before, or empty.
	Cursor string
	Limit  int
}

// size leaves room for the one item more that shows whether there is a next page.
func (p Page) size() int { return min(max(p.Limit, 0), math.MaxInt32) }

// Listing is the result of List.
type Listing struct {
	// Counts cover every match, including those on other pages.
	Counts      []postgres.LetterCount `json:"counts"`
	DeadLetters []*event.DeadLetter    `json:"deadLetters"`
	NextCursor  *string                `json:"nextCursor"`
	// Group is the group that the criteria name, as it is now. It is nil if none of its letters match.
	Group    *Group   `json:"group,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// List returns a page of the dead letters that meet resolved criteria and are in one of the
// states, newest first, without their records.
func (r Reader) List(ctx context.Context, c Criteria, states []string, page Page) (*Listing, error) {
	matching, err := c.inStates(states)
	if err != nil {
		return nil, err
	}
	after, err := parseCursor(page.Cursor, false)
	if err != nil {
		return nil, err
	}
	l, size := new(Listing), page.size()
	if r.decodes(c) {
		err = r.listDecoded(ctx, l, c, matching, after, size+1)
	} else if l.DeadLetters, err = r.Store.DeadLetters(ctx, matching, after.place(), size+1); err == nil {
		l.Counts, err = r.Store.CountDeadLetters(ctx, matching)
	}
	if err != nil {
		return nil, err
	}
	l.DeadLetters, l.NextCursor = cutPage(l.DeadLetters, size, rankOf)
	l.Warnings, err = r.Warnings(ctx, c)
	return l, err
}

// listDecoded fills a listing where only their records can say which letters match.
func (r Reader) listDecoded(ctx context.Context, l *Listing, c Criteria, matching postgres.LetterFilter, after *rank, limit int) error {
	s, err := r.newScan(ctx, c)
	if err != nil {
		return err
	}
	l.DeadLetters, l.Counts = []*event.DeadLetter{}, []postgres.LetterCount{}
	keepNewest := func() {
		slices.SortFunc(l.DeadLetters, func(a, b *event.DeadLetter) int { return rankOf(a).compare(rankOf(b)) })
		l.DeadLetters = l.DeadLetters[:min(limit, len(l.DeadLetters))]
	}
	counts, group := map[postgres.LetterCount]int64{}, new(Group)
	err = s.each(ctx, matching, func(letter *event.DeadLetter, d description) {
		counts[postgres.LetterCount{Reason: string(letter.Reason), State: letter.State}]++
		if c.Group != "" {
			group.add(letter, d)
			l.Group = group
		}
		if after.precedes(rankOf(letter)) {
			if l.DeadLetters = append(l.DeadLetters, letter); len(l.DeadLetters)/2 >= limit {
				keepNewest()
			}
		}
	})
	keepNewest()
	if l.Group != nil {
		l.Group.finish()
	}
	for count, n := range counts {
		count.Count = n
		l.Counts = append(l.Counts, count)
	}
	slices.SortFunc(l.Counts, func(a, b postgres.LetterCount) int {
		return cmp.Or(cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.State, b.State))
	})
	return err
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
