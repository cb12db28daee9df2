package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// ProveConsistency returns the tree of the ledger's first size statements, and the proof that head
// starts with it. It checks the proof, so both are as good as head is. The error is
// ErrLedgerDamaged if head is smaller, or the stored hashes do not lead to its root.
func ProveConsistency(ctx context.Context, tx pgx.Tx, size int64, head tlog.Tree) (older tlog.Tree, proof tlog.TreeProof, err error) {
	older.N = size
	switch {
	case size < 0 || size > head.N:
		return older, nil, fmt.Errorf("%w: it has %d statements, and not %d", ErrLedgerDamaged, head.N, size)
	case size == 0:
		return tlog.Tree{Hash: new(ledger.Tree).Root()}, tlog.TreeProof{}, nil
	}
	hashes := LedgerHashes(ctx, tx)
	if older.Hash, err = tlog.TreeHash(size, hashes); err != nil {
		return older, nil, err
	}
	if proof, err = tlog.ProveTree(head.N, size, hashes); err != nil {
		return older, nil, err
	}
	if tlog.CheckTree(proof, head.N, head.Hash, size, older.Hash) != nil {
		return older, nil, fmt.Errorf("%w: its hashes do not lead to the checkpoint's root", ErrLedgerDamaged)
	}
	return older, proof, nil
}

// ProveExtends returns the proof that head continues older. It is false if head does not, or if
// the ledger is too damaged to show it.
func ProveExtends(ctx context.Context, tx pgx.Tx, older, head *ledger.Checkpoint) (proof tlog.TreeProof, extends bool, err error) {
	_, proof, err = ProveConsistency(ctx, tx, older.Size, head.Tree())
	if errors.Is(err, ErrLedgerDamaged) {
		return nil, false, nil
	}
	return proof, err == nil && head.Extends(older, proof) == nil, err
}
