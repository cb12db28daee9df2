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

// RefreshStatistics gathers the planner's statistics again wherever they may hold an erased value.
func (s *Store) RefreshStatistics(ctx context.Context) error {
	return s.Update(ctx, "refresh the planner's statistics", func(tx pgx.Tx) error {
		// It may have to wait for another process that does the same.
		_, err := tx.Exec(ctx, `SET LOCAL lock_timeout = '1min'; SELECT audit.refresh_statistics()`)
		return err
	})
}

// MarkAmendmentsReindexed records, in the caller's transaction, that the word index has followed some amendments.
func MarkAmendmentsReindexed(ctx context.Context, tx pgx.Tx, amendedBy []uuid.UUID) error {
	_, err := tx.Exec(ctx, `UPDATE audit.amendments SET reindexed = true WHERE amended_by = ANY ($1)`, amendedBy)
	return err
}
