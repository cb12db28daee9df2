package archive

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/event"
)

// row is a row of audit.archives.
type row struct {
	First, End         int64
	Name               string
	Events             int64
	MinBatch, MaxBatch *int64
	MinTime, MaxTime   *time.Time
	SHA256             []byte
	VerifiedAt         *time.Time
}

const rowColumns = `first_seq, end_seq, name, events, min_batch, max_batch, min_time, max_time, sha256, verified_at`

// include widens the row to an event.
func (r *row) include(e *event.Event) error {
	if r.Events++; r.Events == 1 {
		r.MinBatch, r.MaxBatch, r.MinTime, r.MaxTime = new(e.BatchID), new(e.BatchID), new(e.EventTime), new(e.EventTime)
	}
	*r.MinBatch, *r.MaxBatch = min(*r.MinBatch, e.BatchID), max(*r.MaxBatch, e.BatchID)
	if e.EventTime.Before(*r.MinTime) {
		*r.MinTime = e.EventTime
	}
	if e.EventTime.After(*r.MaxTime) {
		*r.MaxTime = e.EventTime
	}
	return nil
}

func selectRows(ctx context.Context, tx pgx.Tx, rest string, args ...any) ([]row, error) {
	rows, _ := tx.Query(ctx, `SELECT `+rowColumns+` FROM audit.archives `+rest, args...)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[row])
}

// lastRow returns the zero row for an archive that is empty.
func lastRow(ctx context.Context, tx pgx.Tx) (row, error) {
	rows, err := selectRows(ctx, tx, `ORDER BY first_seq DESC LIMIT 1`)
	if len(rows) == 0 {
		return row{}, err
	}
	return rows[0], err
}

var errOvertaken = errors.New("another instance has written this part of the archive")

// record adds a row. It is the fence: of two instances that built the same
// part, one gets no further.
func (a *Archiver) record(ctx context.Context, r row, previous string) error {
	return a.db.Update(ctx, "record an archive file", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `INSERT INTO audit.archives (`+rowColumns+`) SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, NULL
			WHERE $1::bigint = 0 OR EXISTS (SELECT FROM audit.archives WHERE name = $10 AND verified_at IS NOT NULL) ON CONFLICT DO NOTHING`,
			r.First, r.End, r.Name, r.Events, r.MinBatch, r.MaxBatch, r.MinTime, r.MaxTime, r.SHA256, previous)
		if err == nil && tag.RowsAffected() == 0 {
			return errOvertaken
		}
		return err
	})
}

// Recheck reads back every file that may hold events of a period. It returns
// the number of statements that are archived, for which that holds.
func (a *Archiver) Recheck(ctx context.Context, from, to time.Time) (archived int64, err error) {
	var rows []row
	if err := a.db.View(ctx, "list the archive files", func(tx pgx.Tx) (err error) {
		if err := tx.QueryRow(ctx, `SELECT coalesce(max(end_seq), 0) FROM audit.archives WHERE verified_at IS NOT NULL`).Scan(&archived); err != nil {
			return err
		}
		// Going by the rows that are there spares a late event the month's other files.
		rows, err = selectRows(ctx, tx, `a WHERE verified_at IS NOT NULL AND min_time < $2 AND max_time >= $1 AND EXISTS (
			SELECT FROM audit.events WHERE event_time >= $1 AND event_time < $2 AND batch_id BETWEEN a.min_batch AND a.max_batch)
			ORDER BY first_seq`, from, to)
		return err
	}); err != nil {
		return 0, err
	}
	for _, r := range rows {
		if err := a.files.compare(ctx, r.Name, r.SHA256); err != nil {
			return 0, err
		}
	}
	return archived, nil
}
