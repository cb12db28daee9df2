// Package dropped finds, in the lake or the archive, the events that retention has dropped from
// Postgres. Neither store is trusted: each event is held to the ledger, and gets its later amendments.
package dropped

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// maxEvents bounds the memory of a search, whose events are held until they are written.
var maxEvents = 200_000

var errTooMany = fmt.Errorf("more than %d events that Postgres has dropped match, so all of those are left out: take a part at a time, with --from and --to", maxEvents)

// Found is the result of a search.
type Found struct {
	// Events are in the order of their batches.
	Events []*event.Event
	// Unsearched says which dropped months may have more, and why they were not read.
	Unsearched error
}

// Name moves the ids that name one of the events from missing to found. Both are from NamedEvents.
func (f *Found) Name(selection *filter.Selection, found, missing []string) (_, _ []string) {
	if len(selection.Events) == 0 {
		return found, missing
	}
	for _, e := range f.Events {
		found = append(found, e.ID.String())
	}
	for _, id := range selection.Events {
		if slices.ContainsFunc(f.Events, id.Names) {
			missing = slices.DeleteFunc(missing, func(text string) bool { return text == id.Text })
		}
	}
	return found, missing
}

// Conclude adds what was not searched to a command's error, or else warns of it.
func (f *Found) Conclude(err error, warn func(...string)) error {
	switch {
	case f.Unsearched == nil:
	case err != nil:
		return fmt.Errorf("%w; %w", err, f.Unsearched)
	default:
		warn(f.Unsearched.Error())
	}
	return err
}

// search is the state of one call of Find.
type search struct {
	settings  *config.Settings
	db        *postgres.Store
	selection *filter.Selection
	meter     *progress.Meter

	drops []ledger.Drop
	// months are those that no store has answered for yet, in order.
	months []time.Time
	// wanted has the time of each dropped event that was asked for by id, or is nil if any may match.
	wanted map[uuid.UUID]time.Time
	found  map[uuid.UUID]*event.Event
	// obstacles say why a store could not answer.
	obstacles []error
}

// Find returns the selected events that retention has dropped. It reads the lake, and the archive for
// the months that the lake may lack. It opens neither if the selection reaches no dropped month.
// Neither the archive's state nor the number of matches makes it fail, as the caller can still answer
// from Postgres: both go into Unsearched.
func Find(ctx context.Context, s *config.Settings, db *postgres.Store, selection *filter.Selection, meter *progress.Meter) (*Found, error) {
	q := &search{settings: s, db: db, selection: selection, meter: meter, found: map[uuid.UUID]*event.Event{}}
	if err := q.plan(ctx); err != nil || len(q.months) == 0 {
		return new(Found), err
	}
	var err error
	if s.Lake.URL != "" {
		err = q.searchLake(ctx)
	}
	if err == nil && s.Archive.URL != "" && len(q.months) > 0 {
		err = q.searchArchive(ctx)
	}
	if errors.Is(err, errTooMany) {
		return &Found{Unsearched: errTooMany}, ctx.Err()
	} else if err != nil {
		return nil, err
	}
	found := &Found{slices.SortedFunc(maps.Values(q.found), bundle.ByBatch), q.unsearched()}
	// The caller reads Postgres next, and would miss a month that has left it meanwhile.
	if now, err := db.Drops(ctx); err != nil {
		return nil, err
	} else if len(now) != len(q.drops) {
		found.Unsearched = errors.New("retention dropped a month during the search, so events may be left out: try again")
	}
	return found, nil
}

// plan finds the dropped months that the selection reaches.
func (q *search) plan(ctx context.Context) (err error) {
	if q.drops, err = q.db.Drops(ctx); err != nil {
		return err
	}
	r := q.selection.Range()
	for _, d := range q.drops {
		if (r.From.IsZero() || d.To.After(r.From.Time)) && (r.To.IsZero() || d.From.Before(r.To.Time)) {
			q.months = append(q.months, rows.MonthOf(d.From))
		}
	}
	slices.SortFunc(q.months, time.Time.Compare)
	if q.months = slices.Compact(q.months); len(q.months) == 0 || len(q.selection.Events) == 0 {
		return nil
	}
	if _, missing, err := q.db.NamedEvents(ctx, q.selection); err != nil || len(missing) == 0 {
		q.months = nil
		return err
	}
	ids := q.selection.EventUUIDs()
	if ids == nil {
		return nil
	}
	q.wanted = map[uuid.UUID]time.Time{}
	err = q.db.View(ctx, "find the events' times", func(tx pgx.Tx) error {
		var id uuid.UUID
		var at time.Time
		gone, _ := tx.Query(ctx, `SELECT event_id, event_time FROM audit.event_ids i WHERE event_id = ANY ($1::text[]::uuid[])
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id OFFSET 0)`, ids)
		_, err := pgx.ForEachRow(gone, []any{&id, &at}, func() error {
			q.wanted[id] = at
			return nil
		})
		return err
	})
	q.keepMonthsWanted()
	return err
}

// keepMonthsWanted keeps the months of the events that were asked for by id, and are not found yet.
func (q *search) keepMonthsWanted() {
	open := map[time.Time]bool{}
	for id, at := range q.wanted {
		if q.found[id] == nil {
			open[rows.MonthOf(at)] = true
		}
	}
	q.months = slices.DeleteFunc(q.months, func(month time.Time) bool { return !open[month] })
}

// isCandidate reports whether a copy is of a dropped event that matches and is not found yet.
func (q *search) isCandidate(e *event.Event) bool {
	return q.found[e.ID] == nil && q.selection.Matches(e) && slices.ContainsFunc(q.drops, func(d ledger.Drop) bool { return d.Covers(e.BatchID, e.EventTime) })
}

// admit holds a store's copies to the ledger, and keeps those that still match once they are amended.
func (q *search) admit(ctx context.Context, copies []*event.Event) error {
	if len(copies) == 0 {
		return nil
	}
	return q.db.View(ctx, "compare the dropped events with the ledger", func(tx pgx.Tx) error {
		if err := bundle.Admit(ctx, tx, copies); err != nil {
			return err
		}
		ids := make([]uuid.UUID, len(copies))
		for i, e := range copies {
			if ids[i] = e.ID; q.selection.Matches(e) {
				q.found[e.ID] = e
			}
		}
		// A drop's batch limit is the database's word, so it may cover an event that is still there.
		var id uuid.UUID
		kept, _ := tx.Query(ctx, `SELECT event_id FROM (`+postgres.EventsByID(`SELECT unnest($1::uuid[])`)+`) e`, ids)
		_, err := pgx.ForEachRow(kept, []any{&id}, func() error {
			delete(q.found, id)
			return nil
		})
		return err
	})
}

func (q *search) unsearched() error {
	if len(q.months) == 0 {
		return nil
	}
	months := q.months[0].Format("2006-01")
	if n := len(q.months); n > 1 {
		months = fmt.Sprintf("%d months from %s to %s", n, months, q.months[n-1].Format("2006-01"))
	}
	err := fmt.Errorf("retention has dropped %s from Postgres", months)
	for _, obstacle := range q.obstacles {
		err = fmt.Errorf("%w, and %w", err, obstacle)
	}
	switch lake, archive := q.settings.Lake.URL != "", q.settings.Archive.URL != ""; {
	case !lake && !archive:
		return fmt.Errorf("%w: set --lake-url (AUDITSINK_LAKE_URL) or --archive-url (AUDITSINK_ARCHIVE_URL) to read it there", err)
	case !archive:
		return fmt.Errorf("%w: set --archive-url (AUDITSINK_ARCHIVE_URL), if there is an archive", err)
	case !lake:
		return fmt.Errorf("%w: set --lake-url (AUDITSINK_LAKE_URL), if there is a lake", err)
	}
	return err
}
