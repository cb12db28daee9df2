package archive

import (
	"context"
	"errors"
	"fmt"
	"sort"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/sink/postgres"
)

// Recheck reads back the files that hold some statements, before retention drops their events.
// The indexes must ascend. It returns a ledger size: each of the statements with a lower index is
// in a file that was read back intact.
//
// The writer role can put anything into audit.archives, so a row is trusted only to name a
// file. The range of statements is taken from that name, under which the file must exist in
// the store.
func (a *Archiver) Recheck(ctx context.Context, indexes []int64) (archived int64, err error) {
	var rows []fileRow
	if err := a.db.View(ctx, "list the archive files", func(tx pgx.Tx) (err error) {
		rows, err = selectRows(ctx, tx, `WHERE verified_at IS NOT NULL ORDER BY first_seq`)
		return err
	}); err != nil {
		return 0, err
	}
	for _, index := range indexes {
		if index < archived {
			continue
		}
		i := sort.Search(len(rows), func(i int) bool { return rows[i].First > index }) - 1
		if i < 0 || index >= rows[i].End {
			return archived, nil
		}
		n, ok := parseName(rows[i].Name)
		if !ok || index < n.first || index >= n.end {
			return 0, fmt.Errorf("audit.archives names no file that holds statement %d: run `auditsink verify --archive`", index)
		}
		if err := a.recheckFile(ctx, n, rows[i].SHA256); err != nil {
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
