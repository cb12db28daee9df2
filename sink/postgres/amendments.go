package postgres

import (
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// MarkAmendmentsArchived records, in the caller's transaction, that the archive
// file of each amended event now reflects the amendment. Retention keeps the
// event's month until then. An amendment is identified by the own event that
// records it.
func MarkAmendmentsArchived(ctx context.Context, tx pgx.Tx, amendedBy []uuid.UUID) error {
	_, err := tx.Exec(ctx, `UPDATE audit.amendments SET in_archive = true WHERE amended_by = ANY ($1)`, amendedBy)
	return err
}
