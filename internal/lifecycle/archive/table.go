package archive

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
)

// fileRow is a row of audit.archives.
type fileRow struct {
	First, End         int64
	Name               string
	Events             int64
	MinBatch, MaxBatch *int64
	MinTime, MaxTime   *time.Time
	SHA256             []byte
	VerifiedAt         *time.Time
}

const rowColumns = `first_seq, end_seq, name, events, min_batch, max_batch, min_time, max_time, sha256, verified_at`

// include counts an event, and extends the row's ranges of batches and times to cover it.
func (r *fileRow) include(e *event.Event) error {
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

// forged is the error for a row that the archiver cannot have written.
func (r *fileRow) forged() error {
	return fmt.Errorf("audit.archives has %s in %.100q, and no such file was written to this store: "+
		"if the archive was moved, copy all its files; otherwise run `auditsink verify`, and delete the row", describeRange(r.First, r.End), r.Name)
}

func selectRows(ctx context.Context, tx pgx.Tx, rest string, args ...any) ([]fileRow, error) {
	rows, _ := tx.Query(ctx, `SELECT `+rowColumns+` FROM audit.archives `+rest, args...)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[fileRow])
}

// lastRow returns the zero row for an archive that is empty.
func lastRow(ctx context.Context, tx pgx.Tx) (fileRow, error) {
	rows, err := selectRows(ctx, tx, `ORDER BY first_seq DESC LIMIT 1`)
	if len(rows) == 0 {
		return fileRow{}, err
	}
	return rows[0], err
}

var errFenced = errors.New("another instance has written this part of the archive")

// insertRow adds a file's row, provided that the previous file is verified. It is the fence
// between instances: if two built the same range, the second gets errFenced before it writes
// to the store.
func (a *Archiver) insertRow(ctx context.Context, r fileRow, previous string) error {
	return a.db.Update(ctx, "record an archive file", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `INSERT INTO audit.archives (`+rowColumns+`) SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, NULL
			WHERE $1::bigint = 0 OR EXISTS (SELECT FROM audit.archives WHERE name = $10 AND verified_at IS NOT NULL) ON CONFLICT DO NOTHING`,
			r.First, r.End, r.Name, r.Events, r.MinBatch, r.MaxBatch, r.MinTime, r.MaxTime, r.SHA256, previous)
		if err == nil && tag.RowsAffected() == 0 {
			return errFenced
		}
		return err
	})
}
