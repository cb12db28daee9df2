package verify

import (
	"context"
	"fmt"
	"sort"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// archiveRow is a row of audit.archives. Loading and redacting pass over a file whose row says that
// it has no event of interest, so a row that understates its file hides events from both.
type archiveRow struct {
	first, end, events int64
	name               string
	minBatch, maxBatch pgtype.Int8
	minTime, maxTime   pgtype.Timestamptz
	understated        atomic.Bool
}

func (r *verification) readArchiveRows(ctx context.Context, tx pgx.Tx) (err error) {
	if may, err := r.mayCheck(ctx, tx, "audit.archives", "name"); err != nil || !may {
		return err
	}
	rows, _ := tx.Query(ctx, `SELECT coalesce(first_seq, -1), coalesce(end_seq, -1), coalesce(events, 0), coalesce(name, ''), min_batch, max_batch, min_time, max_time
		FROM audit.archives ORDER BY 1`)
	r.archives, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (*archiveRow, error) {
		a := new(archiveRow)
		return a, row.Scan(&a.first, &a.end, &a.events, &a.name, &a.minBatch, &a.maxBatch, &a.minTime, &a.maxTime)
	})
	return err
}

// checkArchiveRow marks the row of a batch's file if its spans leave out one of the batch's events.
func (r *verification) checkArchiveRow(batch *statedBatch, entries ledger.Entries) {
	i := sort.Search(len(r.archives), func(i int) bool { return r.archives[i].end > batch.index })
	if i == len(r.archives) {
		return
	}
	a := r.archives[i]
	hasBatch := a.events > 0 && a.minBatch.Valid && a.minBatch.Int64 <= batch.ID && batch.ID <= a.maxBatch.Int64 && a.minTime.Valid
	for i := range entries {
		at := entries[i].EventTime()
		if hasBatch && !at.Before(a.minTime.Time) && !at.After(a.maxTime.Time) {
			continue
		}
		// A file lacks the events that retention dropped before they were archived.
		if d := r.changes.dropOf(batch, at); d == nil || batch.index < d.Archived {
			a.understated.Store(true)
			return
		}
	}
}

// reportArchiveRows reports the rows that the archiver cannot have written. Whether their files
// exist is for `verify --archive` to say.
func (r *verification) reportArchiveRows() {
	var next int64
	for _, a := range r.archives {
		switch {
		case a.first != next || a.end > r.sealedSize || strings.ContainsAny(a.name, `/\`) || !strings.Contains(a.name, fmt.Sprintf("-%012d-%012d-", a.first, a.end)):
			r.report.Find(nil, "the row of %.100q in audit.archives does not follow the one before, or does not fit its name or the ledger", a.name)
		case a.understated.Load():
			r.report.Find(nil, "the row of %.100q in audit.archives leaves out times or batches that the file holds", a.name)
		}
		next = a.end
	}
}
