package archive

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/sink/postgres"
)

// recordedRange is a file that, according to audit.archives, holds the statements from First
// to Last inclusive.
type recordedRange struct {
	First, Last int64
	Name        string
	SHA256      []byte
}

// Recheck reads back each file that holds events from a period, before retention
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
		if err := a.recheckFile(ctx, n, c.SHA256); err != nil {
			return 0, err
		}
		archived = n.end
	}
	return archived, nil
}

// recheckFile compares a file with its recorded checksum. That is the database's word, so a file
// that this process can open must also verify, and be part of the ledger as it is signed now.
func (a *Archiver) recheckFile(ctx context.Context, n fileName, sum []byte) error {
	ctx, cancel := context.WithTimeout(ctx, fileTimeout)
	defer cancel()
	if err := a.files.verifyChecksum(ctx, n.text, sum); err != nil {
		return err
	}
	// The file may be by a key that is retired. The proof below ties it to one that is not.
	c := &fileVerifier{keys: a.keys, acceptUnknownKey: func(string) bool { return true }}
	if err := a.files.checkFile(ctx, n, c); errors.Is(err, errNoIdentity) {
		return nil
	} else if err != nil {
		return fmt.Errorf("archive file %s: %w", n, err)
	}
	return a.db.View(ctx, "compare an archive file with the ledger", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(ctx, tx)
		if err != nil {
			return err
		}
		last, err := a.keys.OpenCheckpoint(note)
		if err != nil {
			return fmt.Errorf("the last checkpoint: %w", err)
		}
		proof, err := tlog.ProveTree(last.Size, min(n.end, last.Size), postgres.LedgerHashes(ctx, tx))
		if err == nil && tlog.CheckTree(proof, last.Size, last.Root, c.after.Size, c.after.Root) != nil {
			err = fmt.Errorf("archive file %s is of another ledger, or was left behind by a restore", n)
		}
		return err
	})
}
