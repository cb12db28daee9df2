package lake

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

func errDiverged(at Position) error {
	return fmt.Errorf("the ledger does not continue the %d statements that the lake has, so the lake stays as it is: "+
		"after a restore run `auditsink ledger resume`, and otherwise `auditsink verify`", at.Size)
}

// keptAfterRestore returns the position at which the ledger left the branch that the lake has
// followed, or nil if no signed resume statement says that it did. A rollback by an attacker looks
// like a restore, and must not take rows out of the lake.
func keptAfterRestore(ctx context.Context, tx pgx.Tx, at Position, c *ledger.Checkpoint) (*Position, error) {
	statements, err := findStatements(ctx, tx, c, 0, `"resume":[{]`)
	if err != nil {
		return nil, err
	}
	var eras []Era
	for _, s := range statements {
		if s.Resume != nil {
			eras = append(eras, Era{s.Resume.Era, s.Resume.Kept})
		}
	}
	if len(eras) == 0 || len(at.Eras) > 0 && eras[len(eras)-1].Number <= at.Eras[len(at.Eras)-1].Number {
		return nil, nil
	}
	shared := 0
	for shared < min(len(eras)-1, len(at.Eras)) && eras[shared] == at.Eras[shared] {
		shared++
	}
	kept := eras[shared].Kept
	if shared < len(at.Eras) {
		kept = min(kept, at.Eras[shared].Kept) // the backup was of a branch that the lake had already left
	}
	if kept >= at.Size {
		return nil, nil
	}
	tree, _, err := postgres.ProveConsistency(ctx, tx, kept, c.Tree())
	at.Size, at.Root, at.Eras = kept, tree.Hash, at.Eras[:shared]
	return &at, err
}

// rollBack takes out the rows of the statements that a restore has lost. The refill stores their
// events anew, under later statements.
func (s *syncer) rollBack(ctx context.Context, to Position) error {
	change, from := s.table.Begin(), s.at.Size
	defer change.Abort(ctx)
	s.show("Taking out what the restore has lost", 0)
	for _, f := range s.table.Files {
		if f.MinIndex >= to.Size {
			change.Remove(f.Name)
		} else if f.MaxIndex >= to.Size {
			if err := s.rewriteFile(ctx, change, f, func(chunk []rows.Row) ([]rows.Row, error) {
				return slices.DeleteFunc(chunk, func(r rows.Row) bool { return r.LedgerIndex >= to.Size }), nil
			}); err != nil {
				return err
			}
		}
	}
	if err := s.commit(ctx, change, to); err != nil {
		return err
	}
	s.log.Warn("the lake went back with the ledger, after a restore", "from", from, "to", to.Size)
	return nil
}

// mayHaveLostAmendments reports whether a file may show an amendment whose statement was lost in a
// restore that the step takes in.
func (t *step) mayHaveLostAmendments(f iceberg.File) bool {
	return slices.ContainsFunc(t.eras, func(e Era) bool { return t.at.Amended[monthName(f.Month)] > min(e.Kept, t.at.Size) })
}
