package reconcile

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
)

// purge is what the log says of a deletion of old dead letters and duplicates.
type purge struct {
	before time.Time
	// held has the times that legal holds kept from it, as FROM/TO, with an empty side for no bound.
	held []string
}

// holdMargin is how much later than its timestamp a record may have been read. A hold goes by the
// time of reading, which the input does not have.
const holdMargin = 24 * time.Hour

// covers reports whether the purge may have deleted the row of a record with a timestamp.
func (p purge) covers(t time.Time) bool {
	return t.Before(p.before) && !slices.ContainsFunc(p.held, func(times string) bool {
		first, end, _ := strings.Cut(times, "/")
		from, _ := time.Parse(time.RFC3339, first)
		to, _ := time.Parse(time.RFC3339, end)
		return !t.Before(from) && (end == "" || t.Add(holdMargin).Before(to))
	})
}

// purges are all that excuse a missing row. Whoever runs the database can write to audit.purges, so
// they are taken from the own events, which the ledger covers. Retention signs those, and an
// earlier version's have no verification.
type purges struct {
	recorded []purge
	// From the last recorded purge up to pending, a purge's event may still be on its way.
	last, pending time.Time
}

func (p *purges) cover(t time.Time) bool {
	return !t.Before(p.last) && t.Before(p.pending) || slices.ContainsFunc(p.recorded, func(one purge) bool { return one.covers(t) })
}

func (j *Job) readPurges(ctx context.Context) (*purges, error) {
	p := new(purges)
	return p, j.Store.View(ctx, "read what retention did", func(tx pgx.Tx) error {
		if keep := j.Settings.Retention.Keep.Duration; keep > 0 {
			err := tx.QueryRow(ctx, `SELECT least(coalesce(max(cutoff), 'epoch'), $1) FROM audit.purges`, time.Now().Add(-keep)).Scan(&p.pending)
			if err != nil {
				return err
			}
		}
		var before, held string
		var stored time.Time
		latest := map[string]time.Time{}
		rows, _ := tx.Query(ctx, `SELECT coalesce(detail ->> 'before', ''), coalesce(detail ->> 'held', ''), ingested_at FROM audit.events
			WHERE target_id = 'dead-letters' AND action = 'AUDITSINK_RECORDS_PURGED' AND origin = 'auditsink'
			AND source_meta ->> $1 IS DISTINCT FROM $2`, event.VerificationKey, event.NotVerified)
		_, err := pgx.ForEachRow(rows, []any{&before, &held, &stored}, func() error {
			cutoff, _ := time.Parse(time.RFC3339, before) // a purge with no time covers nothing
			// The event has it in whole seconds, and cannot speak for what came after it.
			cutoff = slices.MinFunc([]time.Time{cutoff.Add(time.Second), stored}, time.Time.Compare)
			if cutoff.After(latest[held]) {
				latest[held] = cutoff
			}
			if cutoff.After(p.last) {
				p.last = cutoff
			}
			return nil
		})
		for held, cutoff := range latest {
			p.recorded = append(p.recorded, purge{cutoff, strings.Fields(held)})
		}
		return err
	})
}
