package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// outside is a checkpoint that was kept away from the database.
type externalCheckpoint struct {
	*ledger.Checkpoint
	saved bool
}

// storedNote is a row of audit.checkpoints.
type storedNote struct {
	Size int64
	Note string
}

// checkpoints are those that the walk has yet to meet, smallest first.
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
	_, err := w.tx.Exec(ctx, `DECLARE notes NO SCROLL CURSOR FOR SELECT coalesce(size, 0), coalesce(note, '') FROM audit.checkpoints ORDER BY size`)
	return err
}

// meetCheckpoints compares the tree with the checkpoints of its size.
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
		// One by a key that the auditor lacks vouches for nothing, but must still fit.
		checkpoint, err := w.Keys.OpenCheckpoint(c.stored[0].Note)
		switch {
		case checkpoint == nil:
			w.report.Find(nil, "the stored checkpoint of %d statements was changed: %v", c.stored[0].Size, err)
		case !w.matchesTree(checkpoint):
			w.reportContradiction(checkpoint, "stored")
		case !errors.Is(err, ledger.ErrUnknownKey):
			w.recordVerified(checkpoint)
		}
		c.stored = c.stored[1:]
	}
	for ; len(c.external) > 0 && c.external[0].Size <= size; c.external = c.external[1:] {
		switch o := c.external[0]; {
		case w.matchesTree(o.Checkpoint):
			w.recordVerified(o.Checkpoint)
		case o.saved:
			c.contradicted = false // the auditor asked about this very one
			w.reportContradiction(o.Checkpoint, "saved")
		case !w.changes.abandoned(o.Checkpoint):
			w.reportContradiction(o.Checkpoint, "published")
		}
	}
	return nil
}

func (w *walker) matchesTree(c *ledger.Checkpoint) bool {
	// An empty tree is the start of every ledger, also of one that replaced it.
	return c.Size == w.tree.Size() && c.Root == w.tree.Root() && (c.Size == 0 || w.sameLedger(c.Ledger))
}

func (w *walker) recordVerified(c *ledger.Checkpoint) {
	if newest := w.report.Checkpoint; newest == nil || c.Size > newest.Size || c.Compare(newest) > 0 {
		w.report.Checkpoint = c
	}
}

// contradiction reports the first checkpoint that does not fit. All later ones follow from it.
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

// closeCheckpoints deals with the checkpoints beyond the tree, and with the
// statements beyond the last checkpoint that holds.
func (w *walker) finishCheckpoints(ctx context.Context) error {
	if err := w.compareCheckpointsUpTo(ctx, math.MaxInt64); err != nil {
		return err
	}
	var covered int64
	if w.report.Checkpoint != nil {
		covered = w.report.Checkpoint.Size
	}
	if covered == w.tree.Size() {
		return nil
	}
	w.report.Find(nil, "no checkpoint by a given key covers the ledger from statement %d on. If the key was rotated, give the new one too", covered)
	// The writers' own signatures tell which batches were touched.
	return w.each(ctx, fmt.Sprintf(`SELECT * FROM (%s) rest OFFSET %d`, sealedRows, covered), w.checkSignature)
}
