package archive

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// claim is a file that audit.archives says holds the statements from First to Last.
type recordedRange struct {
	First, Last int64
	Name        string
	SHA256      []byte
}

// Recheck reads back the files of a period's batches. It returns a number of
// statements: each of those batches that was sealed among them is in a sound file.
//
// The writer role can put anything into audit.archives, so a row only points to
// a file. What that holds is taken from its name, which the store bears out.
func (a *Archiver) Recheck(ctx context.Context, from, to time.Time) (archived int64, err error) {
	var ranges []recordedRange
	if err := a.db.View(ctx, "list the archive files", func(tx pgx.Tx) (err error) {
		// Going by the events that are there spares a late one the month's other files.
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
