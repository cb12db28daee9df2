package query

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Dropped says that an answer may lack events, because its range reaches months that retention has
// dropped from Postgres.
type Dropped struct {
	// Before is the end of the newest month that was dropped, whether the range reaches it or not.
	Before time.Time `json:"before"`
	// Months are the dropped months that the range reaches, as in 2019-05, oldest first.
	Months []string `json:"months"`
	// Lake and Archive say which of the two had all the events of those months when they were dropped.
	Lake    bool   `json:"lake"`
	Archive bool   `json:"archive"`
	Message string `json:"message"`
}

// Advice says where to look for the events.
func (d *Dropped) Advice() string {
	switch {
	case d.Lake && d.Archive:
		return "They went into the archive and the lake, which `auditsink query --lake` searches."
	case d.Lake:
		return "They went into the lake, which `auditsink query --lake` searches."
	case d.Archive:
		return "They went into the archive: use `auditsink archive load`, or `auditsink query --lake` if a lake was filled from it."
	}
	return "Some may be gone for good. If there is an archive or a lake, try `auditsink archive load` or `auditsink query --lake`."
}

// dropsSQL goes by the ledger, which every reading role can see, and which outlasts the drops' own events. The
// condition lets Postgres use the small index ledger_about_holds. A log that has no signing key drops nothing,
// and its queue is long, so the queue is read only if something was ever sealed.
const dropsSQL = `SELECT statement FROM audit.ledger WHERE batch_id IS NULL AND strpos(statement, '"drop":') > 0
	UNION ALL SELECT statement FROM audit.ledger_queue WHERE batch_id IS NULL AND strpos(statement, '"drop":') > 0
		AND (SELECT max(seq) FROM audit.ledger) IS NOT NULL`

// readDrops returns the drops that a range reaches, and the end of the newest month of any drop.
func readDrops(ctx context.Context, tx pgx.Tx, during filter.Range) (reached []*ledger.Drop, before time.Time, err error) {
	var text string
	rows, _ := tx.Query(ctx, dropsSQL)
	_, err = pgx.ForEachRow(rows, []any{&text}, func() error {
		statement, _ := ledger.ParseStatement(text) // `verify` reports a malformed one
		if d := statement.Drop; d != nil {
			if d.To.After(before) {
				before = d.To.UTC()
			}
			if (during.From.IsZero() || d.To.After(during.From.Time)) && (during.To.IsZero() || d.From.Before(during.To.Time)) {
				reached = append(reached, d)
			}
		}
		return nil
	})
	return reached, before, err
}

func describeDrops(reached []*ledger.Drop, before time.Time) *Dropped {
	if len(reached) == 0 {
		return nil
	}
	d := &Dropped{Before: before, Lake: true, Archive: true}
	for _, drop := range reached {
		d.Months = append(d.Months, drop.From.UTC().Format("2006-01"))
		d.Lake = d.Lake && drop.Lake > 0
		d.Archive = d.Archive && drop.Archived > 0 && !drop.Unarchived
	}
	slices.Sort(d.Months)
	d.Months = slices.Compact(d.Months) // late events have a month dropped again
	d.Message = "This reaches back past what Postgres holds: retention has dropped events from before " + before.Format(time.DateOnly) + ". " + d.Advice()
	return d
}

// Dropped returns what retention has dropped of a period, or nil.
func (s *Snapshot) Dropped(ctx context.Context, period filter.Range) (*Dropped, error) {
	reached, before, err := readDrops(ctx, s.Tx, period)
	return describeDrops(reached, before), err
}

// Dropped returns what retention has dropped of a search's range, or nil. Page, Counts and Top have
// that in their answers.
func (r Reader) Dropped(ctx context.Context, s *Search) (d *Dropped, err error) {
	if err := r.Resolve(ctx, s, ""); err != nil {
		return nil, err
	}
	err = r.view(ctx, "find what retention has dropped", func(tx pgx.Tx) error {
		d, err = s.dropped(ctx, tx)
		return err
	})
	return d, err
}

// dropped is for a search that is resolved. A search by id reaches only the months of those of its events
// that are gone. Under a scope it reaches all, or the answer would give away an event outside the scope.
func (s *Search) dropped(ctx context.Context, tx pgx.Tx) (*Dropped, error) {
	reached, before, err := readDrops(ctx, tx, s.selection.Range())
	if ids := s.selection.EventUUIDs(); err == nil && len(reached) > 0 && len(s.Event) > 0 && ids != nil && s.scope == nil {
		var gone []time.Time
		err = tx.QueryRow(ctx, `SELECT ARRAY(SELECT event_time FROM audit.event_ids i WHERE event_id = ANY ($1::uuid[]) AND NOT EXISTS (
			SELECT FROM audit.events e WHERE (e.event_time, e.event_id) = (i.event_time, i.event_id) OFFSET 0))`, ids).Scan(&gone)
		reached = slices.DeleteFunc(reached, func(d *ledger.Drop) bool {
			return !slices.ContainsFunc(gone, func(t time.Time) bool { return !t.Before(d.From) && t.Before(d.To) })
		})
	}
	return describeDrops(reached, before), err
}
