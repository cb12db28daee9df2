package seal

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// queuedStatement is a row of audit.ledger_queue.
type queuedStatement struct {
	ID        int64
	BatchID   *int64
	Text      string
	Signature []byte
}

// byTrustedKey selects rows whose signature starts with one of the key ids in $1. It
// does not verify the signature: authentic does.
const byTrustedKey = `coalesce(substring(signature, 1, 4) = ANY ($1), false)`

func (s *Sealer) readQueue(ctx context.Context, tx pgx.Tx, condition string) ([]queuedStatement, error) {
	rows, _ := tx.Query(ctx, `SELECT id, batch_id, statement, signature FROM audit.ledger_queue WHERE `+condition+` ORDER BY id LIMIT $2`,
		s.trusted.IDs(), maxStatementsPerRound)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[queuedStatement])
}

// dequeueTrusted removes and returns the statements that a trusted key signed for this
// ledger. Any other stays queued, as whoever runs the database may have put it there.
func (s *Sealer) dequeueTrusted(ctx context.Context, tx pgx.Tx, h *head) (taken []queuedStatement, err error) {
	candidates, err := s.readQueue(ctx, tx, byTrustedKey)
	if err != nil {
		return nil, err
	}
	sealed, err := sealedBatches(ctx, tx, candidates)
	if err != nil {
		return nil, err
	}
	copied, err := sealedTexts(ctx, tx, candidates)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, q := range candidates {
		if !s.authentic(q, h) || q.BatchID != nil && sealed[*q.BatchID] {
			continue
		}
		if ids = append(ids, q.ID); q.BatchID != nil {
			sealed[*q.BatchID] = true
		} else if copied[q.Text] {
			s.log.Warn("discarded a copy of a statement that is sealed already", "queue_id", q.ID)
			continue
		}
		taken, copied[q.Text] = append(taken, q), true
	}
	if err := postgres.DequeueStatements(ctx, tx, ids); err != nil {
		return nil, err
	}
	var untrustedCount int64
	if err := tx.QueryRow(ctx, `SELECT count(*) FROM audit.ledger_queue WHERE NOT `+byTrustedKey, s.trusted.IDs()).Scan(&untrustedCount); err != nil {
		return nil, err
	}
	untrustedCount += int64(len(candidates) - len(ids))
	if untrustedCount > 0 && s.untrustedCount == 0 {
		s.log.Error("statements that no trusted key has signed are left unsealed: see that every instance has the key, "+
			"then `auditsink verify` names their events", "statements", untrustedCount)
	}
	s.untrustedCount = untrustedCount
	return taken, nil
}

// authentic reports whether a trusted key signed the statement for this ledger, and
// the row's batch_id is that of the statement.
func (s *Sealer) authentic(q queuedStatement, h *head) bool {
	statement, err := ledger.ParseStatement(q.Text)
	if err != nil || statement.Ledger != h.ledgerID || (statement.Batch == nil) != (q.BatchID == nil) {
		return false
	}
	return (q.BatchID == nil || *q.BatchID == statement.Batch.ID) && s.trusted.SignedStatement(q.Text, q.Signature)
}

// sealedBatches returns the ids of the statements' batches that are already in the
// ledger. A copy of a sealed statement has a valid signature, and if it were sealed
// again it could never be removed.
func sealedBatches(ctx context.Context, tx pgx.Tx, statements []queuedStatement) (map[int64]bool, error) {
	ids := make([]*int64, len(statements))
	for i, q := range statements {
		ids[i] = q.BatchID
	}
	sealed := map[int64]bool{}
	var id int64
	rows, _ := tx.Query(ctx, `SELECT batch_id FROM audit.ledger WHERE batch_id = ANY ($1)`, ids)
	_, err := pgx.ForEachRow(rows, []any{&id}, func() error { sealed[id] = true; return nil })
	return sealed, err
}

// sealedTexts does the same for the statements that are about no batch. A copy of one, sealed
// later, could pass for a second order, or put an earlier order after the one that ended it.
func sealedTexts(ctx context.Context, tx pgx.Tx, statements []queuedStatement) (map[string]bool, error) {
	sealed := map[string]bool{}
	texts := textsOf(slices.DeleteFunc(slices.Clone(statements), func(q queuedStatement) bool { return q.BatchID != nil }))
	if len(texts) == 0 {
		return sealed, nil
	}
	var text string
	rows, _ := tx.Query(ctx, `SELECT statement FROM audit.ledger WHERE batch_id IS NULL AND statement = ANY ($1)`, texts)
	_, err := pgx.ForEachRow(rows, []any{&text}, func() error { sealed[text] = true; return nil })
	return sealed, err
}

// signUntrusted signs one round's worth of the queued statements that lack a trusted
// signature, and reports whether more may be left.
func (s *Sealer) signUntrusted(ctx context.Context, tx pgx.Tx) (left bool, err error) {
	unsigned, err := s.readQueue(ctx, tx, `NOT `+byTrustedKey)
	if err != nil {
		return false, err
	}
	return len(unsigned) == maxStatementsPerRound, s.sign(ctx, tx, unsigned)
}

func (s *Sealer) sign(ctx context.Context, tx pgx.Tx, statements []queuedStatement) (err error) {
	ids, signatures := make([]int64, len(statements)), make([][]byte, len(statements))
	for i, q := range statements {
		ids[i] = q.ID
		if signatures[i], err = s.signer.SignStatement(q.Text); err != nil {
			return err
		}
	}
	return postgres.SetQueuedSignatures(ctx, tx, ids, signatures)
}

// appendStatements adds statements to the tree and to audit.ledger.
func appendStatements(ctx context.Context, tx pgx.Tx, tree *ledger.Tree, statements []queuedStatement) error {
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
