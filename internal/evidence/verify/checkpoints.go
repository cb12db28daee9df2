package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// externalCheckpoint was kept outside the database: saved in a file by the auditor, or
// else published on the topic.
type externalCheckpoint struct {
	*ledger.Checkpoint
	saved bool
}

// storedNote is a row of audit.checkpoints.
type storedNote struct {
	Size     int64
	Note     string
	SignedAt pgtype.Timestamptz
}

// pendingCheckpoints are those that the walk has yet to compare with the tree,
// smallest first.
type pendingCheckpoints struct {
	external  []externalCheckpoint
	stored    []storedNote
	exhausted bool
	// diverged is set by the first sign that the tree is not the signed one.
	diverged     bool
	contradicted bool
}

func (w *walker) startCheckpoints(ctx context.Context) error {
	c := &w.checkpoints
	for _, saved := range w.Saved {
		c.external = append(c.external, externalCheckpoint{saved, true})
	}
	for _, published := range w.Published {
		c.external = append(c.external, externalCheckpoint{published, false})
	}
	slices.SortFunc(c.external, func(x, y externalCheckpoint) int { return cmp.Compare(x.Size, y.Size) })
	_, err := w.tx.Exec(ctx, `DECLARE notes NO SCROLL CURSOR FOR SELECT coalesce(size, 0), coalesce(note, ''), signed_at FROM audit.checkpoints ORDER BY size`)
	return err
}

// compareCheckpoints compares the tree so far with the checkpoints of its size.
func (w *walker) compareCheckpoints(ctx context.Context) error {
	return w.compareCheckpointsUpTo(ctx, w.tree.Size())
}

func (w *walker) compareCheckpointsUpTo(ctx context.Context, size int64) error {
	c := &w.checkpoints
	for {
		if len(c.stored) == 0 && !c.exhausted {
			rows, _ := w.tx.Query(ctx, fmt.Sprintf(`FETCH %d FROM notes`, pageSize))
			var err error
			if c.stored, err = pgx.CollectRows(rows, pgx.RowToStructByPos[storedNote]); err != nil {
				return err
			}
			c.exhausted = len(c.stored) < pageSize
		}
		if len(c.stored) == 0 || c.stored[0].Size > size {
			break
		}
		// A checkpoint by a key that was not given proves nothing, but it must still match the
		// tree.
		checkpoint, err := w.Keys.OpenCheckpoint(c.stored[0].Note)
		switch {
		case checkpoint == nil:
			w.report.Find(nil, "the stored checkpoint of %d statements was changed: %v", c.stored[0].Size, err)
		case !w.matchesTree(checkpoint):
			w.reportContradiction(checkpoint, "stored")
		case !errors.Is(err, ledger.ErrUnknownKey):
			w.recordVerified(checkpoint)
		}
		// The viewer shows these columns as when an event was sealed.
		if row := c.stored[0]; checkpoint != nil && (row.Size != checkpoint.Size || !row.SignedAt.Time.Equal(checkpoint.Time)) {
			w.report.Find(nil, "audit.checkpoints has another size or time for %s than was signed", checkpoint)
		}
		c.stored = c.stored[1:]
	}
	for ; len(c.external) > 0 && c.external[0].Size <= size; c.external = c.external[1:] {
		switch o := c.external[0]; {
		case w.matchesTree(o.Checkpoint):
			w.recordVerified(o.Checkpoint)
		case w.standby && o.Size > w.tree.Size() && w.sameLedger(o.Ledger) && (o.saved || !w.changes.abandoned(o.Checkpoint)):
			// Whoever runs the server can pass a cut log off as a standby, so this is an
			// error, and never a pass.
			w.ahead = o.Checkpoint
		case o.saved:
			c.contradicted = false // the auditor passed this one, so it is always reported
			w.reportContradiction(o.Checkpoint, "saved")
		case !w.changes.abandoned(o.Checkpoint):
			w.reportContradiction(o.Checkpoint, "published")
		}
	}
	return nil
}

func (w *walker) matchesTree(c *ledger.Checkpoint) bool {
	// Every ledger starts with the empty tree, so an empty checkpoint matches even if the
	// database was since replaced by one with another ledger id.
	return c.Size == w.tree.Size() && c.Root == w.tree.Root() && (c.Size == 0 || w.sameLedger(c.Ledger))
}

// recordVerified keeps the newest checkpoint that a given key signed and that matches
// the tree.
func (w *walker) recordVerified(c *ledger.Checkpoint) {
	if newest := w.report.Checkpoint; newest == nil || c.Size > newest.Size || c.Compare(newest) > 0 {
		w.report.Checkpoint = c
	}
}

// reportContradiction reports only the first checkpoint that does not match the tree,
// since all later ones fail for the same reason.
func (w *walker) reportContradiction(c *ledger.Checkpoint, kind string) {
	if w.checkpoints.contradicted {
		return
	}
	w.checkpoints.contradicted = true
	if c.Size > w.tree.Size() {
		w.report.Find(nil, "the ledger ends after %d statements, short of %s, which was %s: its tail was cut, or the database was rolled back", w.tree.Size(), c, kind)
	} else {
		w.report.Find(nil, "the ledger contradicts %s, which was %s: it was rewritten or rolled back", c, kind)
	}
}

// finishCheckpoints reports the checkpoints that are larger than the whole tree, and
// the statements that no verified checkpoint covers.
func (w *walker) finishCheckpoints(ctx context.Context) error {
	if err := w.compareCheckpointsUpTo(ctx, math.MaxInt64); err != nil {
		return err
	}
	var covered int64
	if w.report.Checkpoint != nil {
		covered = w.report.Checkpoint.Size
	}
	w.beforeKeys = w.ahead != nil && w.report.Checkpoint == nil || w.follower != nil && w.follower.Unsigned
	if covered == w.tree.Size() || w.beforeKeys {
		return nil
	}
	w.report.Find(nil, "no checkpoint by a given key covers the ledger from statement %d on. If the key was rotated, give the new one too", covered)
	// The writers' own signatures tell which batches were touched.
	return w.each(ctx, fmt.Sprintf(`SELECT * FROM (%s) rest OFFSET %d`, sealedRows, covered), func(ctx context.Context, r statementRow) error {
		_, err := w.checkSignature(ctx, r)
		return err
	})
}
