package seal

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/ledger"
)

// queued is a row of audit.ledger_queue.
type queued struct {
	ID        int64
	BatchID   *int64
	Text      string
	Signature []byte
}

const byTrustedKey = `coalesce(substring(signature, 1, 4) = ANY ($1), false)`

func (s *Sealer) readQueue(ctx context.Context, tx pgx.Tx, condition string) ([]queued, error) {
	rows, _ := tx.Query(ctx, `SELECT id, batch_id, statement, signature FROM audit.ledger_queue WHERE `+condition+` ORDER BY id LIMIT $2`,
		s.trusted.IDs(), roundSize)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[queued])
}

// takeQueue removes and returns the statements that a trusted key made for
// this ledger. Any other may have been put there by whoever runs the database.
func (s *Sealer) takeQueue(ctx context.Context, tx pgx.Tx, h *head) (taken []queued, err error) {
	candidates, err := s.readQueue(ctx, tx, byTrustedKey)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, q := range candidates {
		if statement, err := ledger.ParseStatement(q.Text); err == nil && statement.Ledger == h.ledgerID && s.trusted.SignedStatement(q.Text, q.Signature) {
			taken, ids = append(taken, q), append(ids, q.ID)
		}
	}
	var refused int64
	if err := tx.QueryRow(ctx, `WITH taken AS (DELETE FROM audit.ledger_queue WHERE id = ANY ($2))
		SELECT count(*) FROM audit.ledger_queue WHERE NOT `+byTrustedKey, s.trusted.IDs(), ids).Scan(&refused); err != nil {
		return nil, err
	}
	refused += int64(len(candidates) - len(taken))
	if refused > 0 && s.refused == 0 {
		s.log.Error("statements that no trusted key has signed are left unsealed: see that every instance has the key, "+
			"then `auditsink ledger adopt` lists them", "statements", refused)
	}
	s.refused = refused
	return taken, nil
}

// signQueue signs statements that no trusted key has, and reports whether any
// may be left.
func (s *Sealer) signQueue(ctx context.Context, tx pgx.Tx) (left bool, err error) {
	unsigned, err := s.readQueue(ctx, tx, `NOT `+byTrustedKey)
	if err != nil {
		return false, err
	}
	return len(unsigned) == roundSize, s.sign(ctx, tx, unsigned)
}

func (s *Sealer) sign(ctx context.Context, tx pgx.Tx, statements []queued) (err error) {
	ids, signatures := make([]int64, len(statements)), make([][]byte, len(statements))
	for i, q := range statements {
		ids[i] = q.ID
		if signatures[i], err = s.signer.SignStatement(q.Text); err != nil {
			return err
		}
	}
	_, err = tx.Exec(ctx, `UPDATE audit.ledger_queue q SET signature = made.signature
		FROM unnest($1::bigint[], $2::bytea[]) made (id, signature) WHERE q.id = made.id`, ids, signatures)
	return err
}

// appendStatements adds statements to the tree and to audit.ledger.
func appendStatements(ctx context.Context, tx pgx.Tx, tree *ledger.Tree, statements []queued) error {
	if len(statements) == 0 {
		return nil
	}
	_, err := tx.CopyFrom(ctx, pgx.Identifier{"audit", "ledger"}, []string{"seq", "batch_id", "statement", "signature", "hashes"},
		pgx.CopyFromSlice(len(statements), func(i int) ([]any, error) {
			q, seq := statements[i], tree.Size()
			return []any{seq, q.BatchID, q.Text, q.Signature, tree.AppendStatement(q.Text)}, nil
		}))
	return err
}
