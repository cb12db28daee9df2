package archive

import (
	"context"
	"errors"
	"fmt"
	"sort"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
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
	rows, err := verifiedRows(ctx, a.db)
	if err != nil {
		return 0, err
	}
	for _, index := range indexes {
		if index < archived {
			continue
		}
		n, sum, err := fileWith(rows, index)
		if err != nil {
			return 0, err
		} else if n.text == "" {
			return archived, nil
		}
		if err := a.recheckFile(ctx, n, sum); err != nil {
			return 0, err
		}
		archived = n.end
	}
	return archived, nil
}

func verifiedRows(ctx context.Context, db *postgres.Store) (rows []fileRow, err error) {
	err = db.View(ctx, "list the archive files", func(tx pgx.Tx) (err error) {
		rows, err = selectRows(ctx, tx, `WHERE verified_at IS NOT NULL ORDER BY first_seq`)
		return err
	})
	return rows, err
}

// fileWith returns the file that holds a statement, with its recorded checksum, or the zero name if no row has it.
func fileWith(rows []fileRow, index int64) (n fileName, sum []byte, err error) {
	i := sort.Search(len(rows), func(i int) bool { return rows[i].First > index }) - 1
	if i < 0 || index >= rows[i].End {
		return n, nil, nil
	}
	n, ok := parseName(rows[i].Name)
	if !ok || index < n.first || index >= n.end {
		return n, nil, errNoFileWith(index)
	}
	return n, rows[i].SHA256, nil
}

func errNoFileWith(index int64) error {
	return fmt.Errorf("audit.archives names no file that holds statement %d: run `auditsink verify --archive`", index)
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
		return c.checkPartOf(ctx, tx, n, last)
	})
}

// checkPartOf checks that a checkpoint's tree starts with that of the file which was just verified.
func (c *fileVerifier) checkPartOf(ctx context.Context, tx pgx.Tx, n fileName, in *ledger.Checkpoint) error {
	proof, err := tlog.ProveTree(in.Size, min(n.end, in.Size), postgres.LedgerHashes(ctx, tx))
	if err == nil && tlog.CheckTree(proof, in.Size, in.Root, c.after.Size, c.after.Root) != nil {
		err = fmt.Errorf("archive file %s is of another ledger, or was left behind by a restore", n)
	}
	return err
}
