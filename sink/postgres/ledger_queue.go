package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// DequeueStatements deletes rows of audit.ledger_queue by id. The sealer calls it
// in the transaction that appends those statements to the ledger, so that a
// crash leaves each statement in exactly one of the two tables.
func DequeueStatements(ctx context.Context, tx pgx.Tx, ids []int64) error {
	_, err := tx.Exec(ctx, `DELETE FROM audit.ledger_queue WHERE id = ANY ($1)`, ids)
	return err
}

// SetQueuedSignatures replaces the signatures of rows of audit.ledger_queue:
// the row ids[i] gets signatures[i].
func SetQueuedSignatures(ctx context.Context, tx pgx.Tx, ids []int64, signatures [][]byte) error {
	_, err := tx.Exec(ctx, `UPDATE audit.ledger_queue q SET signature = made.signature
		FROM unnest($1::bigint[], $2::bytea[]) made (id, signature) WHERE q.id = made.id`, ids, signatures)
	return err
}
