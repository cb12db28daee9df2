package archive

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// recordedRange is a file that, according to audit.archives, holds the statements from First
// to Last inclusive.
type recordedRange struct {
	First, Last int64
	Name        string
	SHA256      []byte
}

// Recheck verifies the checksum of each file that holds events from a period, before retention
// drops that period. It returns a ledger size: each of the period's batches whose statement
// has a lower index is in a file that was read back intact.
//
// The writer role can put anything into audit.archives, so a row is trusted only to name a
// file. The range of statements is taken from that name, under which the file must exist in
// the store.
func (a *Archiver) Recheck(ctx context.Context, from, to time.Time) (archived int64, err error) {
	var ranges []recordedRange
	if err := a.db.View(ctx, "list the archive files", func(tx pgx.Tx) (err error) {
		// The query starts from the events still in Postgres. For a late event in a month that
		// was dropped before, only that event's file is read.
		rows, _ := tx.Query(ctx, `SELECT min(seq), max(seq), coalesce(name, ''), sha256 FROM audit.ledger
			LEFT JOIN LATERAL (SELECT name, sha256 FROM audit.archives
				WHERE first_seq <= seq AND verified_at IS NOT NULL ORDER BY first_seq DESC LIMIT 1) file ON true
			WHERE batch_id IN (SELECT batch_id FROM audit.events WHERE event_time >= $1 AND event_time < $2)
				AND seq < (SELECT max(end_seq) FROM audit.archives WHERE verified_at IS NOT NULL)
			GROUP BY name, sha256 ORDER BY 1`, from, to)
		ranges, err = pgx.CollectRows(rows, pgx.RowToStructByPos[recordedRange])
		return err
	}); err != nil {
		return 0, err
	}
	for _, c := range ranges {
		n, ok := parseName(c.Name)
		if !ok || c.First < n.first || c.Last >= n.end {
			return 0, fmt.Errorf("audit.archives names no file that holds %s: run `auditsink verify --archive`", describeRange(c.First, c.Last+1))
		}
		fileCtx, cancel := context.WithTimeout(ctx, fileTimeout)
		err := a.files.verifyChecksum(fileCtx, c.Name, c.SHA256)
		if cancel(); err != nil {
			return 0, err
		}
		archived = n.end
	}
	return archived, nil
}
