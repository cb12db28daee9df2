package lake

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

func isAmended(e *event.Event) bool { return e.Corrected || e.Voided }

func selectRows(from []rows.Row, wanted func(*event.Event) bool) (selected []rows.Row) {
	for _, r := range from {
		if wanted(r.Event) {
			selected = append(selected, r)
		}
	}
	return selected
}

func monthName(t time.Time) string { return t.UTC().Format("2006-01") }

// amend applies to some rows all that the ledger has sealed about them. It returns those that show an
// amendment for which there is no sealed statement.
func (t *step) amend(ctx context.Context, list []rows.Row) (unauthorised []rows.Row, err error) {
	if len(list) == 0 {
		return nil, nil
	}
	events := make([]*event.Event, len(list))
	for i, r := range list {
		events[i] = r.Event
	}
	err = t.db.View(ctx, "read amendments for the lake", func(tx pgx.Tx) error {
		c, err := t.latest(ctx, tx)
		if err != nil {
			return err
		}
		refused, err := archive.ApplySealed(ctx, tx, c, t.amends, events)
		unauthorised = selectRows(list, func(e *event.Event) bool { return refused[e.ID] })
		for _, e := range events {
			if delete(t.pending, e.ID); isAmended(e) {
				t.next.Amended[monthName(e.EventTime)] = c.Size
			}
		}
		return err
	})
	return unauthorised, err
}

// amendNew is amend for rows that are not in the lake yet, and must not enter it unauthorised.
func (t *step) amendNew(ctx context.Context, list []rows.Row) error {
	list, err := t.amend(ctx, list)
	if err != nil || len(list) == 0 {
		return err
	}
	if err := bundle.AwaitSeal(ctx, t.db); err != nil {
		return err
	}
	if list, err = t.amend(ctx, list); err != nil || len(list) == 0 {
		return err
	}
	return &stuckError{list[0].LedgerIndex, fmt.Errorf("event %s was redacted or voided, and the statement of that is not sealed yet: "+
		"a running instance seals it. If one is running, run `auditsink verify`", list[0].ID)}
}

// amendStored is amend for rows of the lake. A restore may have lost the statement of an amendment that
// a row shows. Such a row is replaced with the one in Postgres, so that both fit the ledger.
func (t *step) amendStored(ctx context.Context, list []rows.Row) error {
	for _, r := range list {
		if !ledger.HasValidSalts(r.Event) {
			return fmt.Errorf("event %s is not as it was written: run `auditsink verify --lake`", r.ID)
		}
	}
	list, err := t.amend(ctx, list)
	if err != nil || len(list) == 0 {
		return err
	}
	byID := map[uuid.UUID]rows.Row{}
	for _, r := range list {
		byID[r.ID] = r
	}
	var replaced []rows.Row
	if err := t.db.View(ctx, "read events for the lake", func(tx pgx.Tx) error {
		return postgres.EachRow(ctx, tx, postgres.EventsByID(`SELECT unnest($1::uuid[])`), []any{slices.Collect(maps.Keys(byID))}, postgres.ScanEvent, func(e *event.Event) error {
			if r, found := byID[e.ID]; found && ledger.EntryOf(e) == ledger.EntryOf(r.Event) {
				*r.Event, replaced = *e, append(replaced, r)
			}
			return nil
		})
	}); err != nil {
		return err
	}
	return t.amendNew(ctx, replaced)
}

// reviseFiles carries out the plan's amend, lakeDrop and resume statements on the files that the table
// had before. It writes each file at most once, and returns how many it changed.
func (t *step) reviseFiles(ctx context.Context) (changed int, err error) {
	// A file is listed with the events to amend in it. The list is empty if it only loses rows.
	work, err := t.findAmended(ctx)
	if err != nil {
		return 0, err
	}
	expired := func(index int64, at time.Time) bool {
		return slices.ContainsFunc(t.expiries, func(d *ledger.LakeDrop) bool { return d.Covers(index, at) })
	}
	var files []iceberg.File
	for _, f := range t.table.Files {
		// A lakeDrop is of whole months, as a file is of one.
		if expired(f.MaxIndex, f.Month) {
			t.change.Remove(f.Name)
			changed++
		} else if work[f.Name] != nil || expired(f.MinIndex, f.Month) {
			files = append(files, f)
		}
	}
	total, _ := totals(files)
	t.show("Rewriting files", total)
	for _, f := range files {
		if err := t.rewriteFile(ctx, t.change, f, func(chunk []rows.Row) ([]rows.Row, error) {
			chunk = slices.DeleteFunc(chunk, func(r rows.Row) bool { return expired(r.LedgerIndex, r.EventTime) })
			return chunk, t.amendStored(ctx, selectRows(chunk, func(e *event.Event) bool { return work[f.Name][e.ID] }))
		}); err != nil {
			return 0, err
		}
	}
	return changed + len(files), nil
}

// eventPlace is where Postgres says that an event is. Either part may be unknown.
type eventPlace struct {
	Time   *time.Time
	Target *string
}

func (p eventPlace) mayBeIn(f iceberg.File) bool {
	return (p.Time == nil || !p.Time.Before(f.MinTime) && !p.Time.After(f.MaxTime)) &&
		(p.Target == nil || f.MinTarget <= *p.Target && *p.Target <= f.MaxTarget)
}

// findAmended returns, by file, the events that the step has yet to amend.
func (t *step) findAmended(ctx context.Context) (map[string]map[uuid.UUID]bool, error) {
	places := map[uuid.UUID]eventPlace{}
	for id := range t.pending {
		places[id] = eventPlace{}
	}
	for ids := range slices.Chunk(slices.Collect(maps.Keys(t.pending)), pageEvents) {
		if err := t.db.View(ctx, "look for amended events", func(tx pgx.Tx) error {
			var id uuid.UUID
			var p eventPlace
			found, _ := tx.Query(ctx, `SELECT event_id, event_time, (SELECT min(target_id) FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id)
				FROM audit.event_ids i WHERE event_id = ANY ($1)`, ids)
			_, err := pgx.ForEachRow(found, []any{&id, &p.Time, &p.Target}, func() error {
				places[id] = p
				return nil
			})
			return err
		}); err != nil {
			return nil, err
		}
		t.progressed()
	}

	t.show("Looking for amended events", 0)
	work, searched := map[string]map[uuid.UUID]bool{}, map[string]bool{}
	// Nothing in a place is signed. So an event that is not where its target says is looked for by its
	// time alone, and then in every file. One that is in none has left the lake, or never entered it.
	for pass := range 3 {
		for _, f := range t.table.Files {
			suspect := t.mayHaveLostAmendments(f)
			if searched[f.Name] || !suspect && !anyMayBeIn(places, f) {
				continue
			}
			searched[f.Name] = true
			if err := t.readFile(ctx, f, func(r rows.Row) error {
				if t.pending[r.ID] || suspect && isAmended(r.Event) {
					if delete(places, r.ID); work[f.Name] == nil {
						work[f.Name] = map[uuid.UUID]bool{}
					}
					work[f.Name][r.ID] = true
				}
				return nil
			}, "event_id", "corrected", "voided"); err != nil {
				return nil, err
			}
		}
		for id, p := range places {
			if p.Target = nil; pass > 0 {
				p.Time = nil
			}
			places[id] = p
		}
	}
	return work, nil
}

func anyMayBeIn(places map[uuid.UUID]eventPlace, f iceberg.File) bool {
	for _, p := range places {
		if p.mayBeIn(f) {
			return true
		}
	}
	return false
}
