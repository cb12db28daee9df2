package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// SignWith makes the store sign its statements. Call it before the first write.
func (s *Store) SignWith(signer *ledger.Signer) { s.signer = signer }

// saltAndHash salts and hashes a batch's events, and returns their entries.
func saltAndHash(events []*event.Event) ledger.Entries {
	salts := make([]byte, len(events)*ledger.SaltSize)
	_, _ = rand.Read(salts) // never fails
	entries := make(ledger.Entries, len(events))
	for i, e := range events {
		e.Salt = salts[i*ledger.SaltSize:][:ledger.SaltSize]
		entries[i] = ledger.EntryOf(e)
	}
	return entries
}

// QueueStatement signs a statement and hands it to the sealer, in the
// transaction of what it states.
func (s *Store) QueueStatement(batch *pgx.Batch, ledgerID uuid.UUID, statement ledger.Statement) error {
	text, err := statement.Text(ledgerID)
	if err != nil {
		return err
	}
	signature, err := s.signer.SignStatement(text)
	var batchID *int64
	if statement.Batch != nil {
		batchID = &statement.Batch.ID
	}
	batch.Queue(`INSERT INTO audit.ledger_queue (batch_id, statement, signature) VALUES ($1, $2, $3)`, batchID, text, signature)
	return err
}

// LedgerID returns the name of this database's ledger.
func LedgerID(ctx context.Context, tx pgx.Tx) (id uuid.UUID, err error) {
	err = tx.QueryRow(ctx, `SELECT ledger_id FROM audit.installation`).Scan(&id)
	return id, err
}

// LastCheckpoint returns the newest checkpoint's note, or "" if there is none.
func LastCheckpoint(ctx context.Context, tx pgx.Tx) (note string, err error) {
	err = tx.QueryRow(ctx, `SELECT coalesce((SELECT note FROM audit.checkpoints ORDER BY checkpoint_id DESC LIMIT 1), '')`).Scan(&note)
	return note, err
}

// ErrLedgerDamaged means that the ledger lacks a row that its size calls for.
var ErrLedgerDamaged = errors.New("the ledger is damaged")

// LedgerHashes reads the ledger's tree, for tlog's proofs. What it returns is
// only as good as the check of the proof.
func LedgerHashes(ctx context.Context, tx pgx.Tx) tlog.HashReader {
	return tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) {
		seqs, levels := make([]int64, len(indexes)), make([]int, len(indexes))
		for i, index := range indexes {
			level, n := tlog.SplitStoredHashIndex(index)
			seqs[i], levels[i] = (n+1)<<level-1, level
		}
		rows, _ := tx.Query(ctx, `SELECT (SELECT substring(hashes, 1 + 32 * level, 32) FROM audit.ledger WHERE seq = leaf)
			FROM unnest($1::bigint[], $2::int[]) WITH ORDINALITY wanted (leaf, level, n) ORDER BY n`, seqs, levels)
		return pgx.CollectRows(rows, func(row pgx.CollectableRow) (hash tlog.Hash, err error) {
			var stored []byte
			if err = row.Scan(&stored); err == nil && copy(hash[:], stored) != len(hash) {
				err = fmt.Errorf("%w: a hash of its tree is missing", ErrLedgerDamaged)
			}
			return hash, err
		})
	})
}

// OrderIndexes returns where the statements of some orders are among the first size of the
// ledger. An order is named by the id of its own event.
func OrderIndexes(ctx context.Context, tx pgx.Tx, orders []uuid.UUID, size int64) ([]int64, error) {
	if len(orders) == 0 {
		return nil, nil
	}
	rows, _ := tx.Query(ctx, `SELECT seq FROM audit.ledger WHERE batch_id IS NULL AND seq < $2
		AND substring(statement, '"order":[{]"summary":".*?"event.":."([^"]{36})') = ANY ($1) ORDER BY seq`, uuid.UUIDs(orders).Strings(), size)
	return pgx.CollectRows(rows, pgx.RowTo[int64])
}

// ProveStatement returns the statement at an index, with its proof in the tree
// of a checkpoint.
func ProveStatement(ctx context.Context, tx pgx.Tx, index int64, in *ledger.Checkpoint) (p *ledger.Proven, err error) {
	p = &ledger.Proven{Index: index}
	if err := tx.QueryRow(ctx, `SELECT statement FROM audit.ledger WHERE seq = $1`, index).Scan(&p.Text); err != nil {
		return nil, err
	}
	p.Proof, err = tlog.ProveRecord(in.Size, index, LedgerHashes(ctx, tx))
	return p, err
}
