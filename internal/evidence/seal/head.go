package seal

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// errHalted means that the sealer will not sign until an operator has acted.
var errHalted = errors.New("the ledger is halted")

// head is the end of the ledger, as Postgres has it.
type head struct {
	ledgerID uuid.UUID
	era      int
	tree     *ledger.Tree
	// last is the newest checkpoint, which covers exactly tree. It is nil for a new
	// ledger.
	last *ledger.Checkpoint
}

// newestPublished returns the checkpoint that the database must extend. One signed by
// an unknown key counts only if no trusted key has published any, as when the key was
// replaced and the old one is not in --trusted-keys. Anyone may have made such a
// checkpoint, so it can halt the sealer, but never makes a tree trusted.
func (s *Sealer) newestPublished() *ledger.Checkpoint {
	return cmp.Or(s.published, s.publishedByUnknownKey)
}

// readHead returns the end of the ledger. It fails with errHalted unless the ledger is
// new, or a checkpoint by a trusted key has exactly its size and root.
func (s *Sealer) readHead(ctx context.Context, tx pgx.Tx) (h *head, err error) {
	h = new(head)
	if h.ledgerID, err = postgres.LedgerID(ctx, tx); err != nil {
		return nil, err
	}
	var size int64
	if err := tx.QueryRow(ctx, `SELECT coalesce(max(seq) + 1, 0) FROM audit.ledger`).Scan(&size); err != nil {
		return nil, err
	}
	if h.tree, err = ledger.LoadTree(max(size, 0), postgres.LedgerHashes(ctx, tx)); err != nil {
		return nil, haltIfDamaged(err)
	}
	note, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil || note == "" && size == 0 {
		return h, err
	}

	h.last, err = s.trusted.OpenCheckpoint(note)
	if errors.Is(err, ledger.ErrUnknownKey) && s.published != nil {
		h.last, err = s.published, nil
	}
	if err != nil || h.last.Ledger != h.ledgerID || h.last.Size != size || h.last.Root != h.tree.Root() {
		return nil, fmt.Errorf("%w: no trusted checkpoint covers the %d statements in the database. "+
			"If the key was changed, add the other one to --trusted-keys; otherwise run `auditsink verify`", errHalted, size)
	}
	h.era = h.last.Era
	return h, nil
}

// checkForFork returns a *forkError if signing h would contradict the newest published
// checkpoint.
func (s *Sealer) checkForFork(ctx context.Context, tx pgx.Tx, h *head) error {
	published := s.newestPublished()
	if published == nil || h.era > published.Era {
		return nil
	}
	if h.last != nil && h.era == published.Era && h.last.Size >= published.Size {
		var proof tlog.TreeProof
		if published.Size > 0 {
			var err error
			if proof, err = tlog.ProveTree(h.last.Size, published.Size, postgres.LedgerHashes(ctx, tx)); err != nil {
				return haltIfDamaged(err)
			}
		}
		if h.last.Extends(published, proof) == nil {
			return nil
		}
	}
	return &forkError{published, h.tree.Size()}
}

// forkError means that the database no longer holds the tree that was published.
type forkError struct {
	published *ledger.Checkpoint
	size      int64
}

func (f *forkError) Unwrap() error { return errHalted }

func (f *forkError) Error() string {
	return fmt.Sprintf("%v: the database's %d statements do not continue %s, which was published. Events are still stored and signed. "+
		"If the database was restored or failed over, run `auditsink ledger resume --reason TEXT`; otherwise it was tampered with",
		errHalted, f.size, f.published)
}

func haltIfDamaged(err error) error {
	if errors.Is(err, postgres.ErrLedgerDamaged) {
		return fmt.Errorf("%w: %w: run `auditsink verify`", errHalted, err)
	}
	return err
}
