package postgres

import (
	"context"
	"errors"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
)

// Binding is the row of audit.binding.
type Binding struct {
	Cluster string
	// Names holds the group and the topics that auditsink writes, by their settings.
	Names map[string]string
	// CompactedInputs and Keyless are what an operator has allowed.
	CompactedInputs []string
	Keyless         bool
}

// Installation is what a database knows of where it belongs. It is zero for one that was never migrated.
type Installation struct {
	Ledger uuid.UUID
	// Binding is nil until a version that binds has run.
	Binding *Binding
	// Topics holds the ids of the topics that have positions, by name.
	Topics map[string][]uuid.UUID
	// Signed means that the ledger has a checkpoint, or a signed statement that waits for one.
	Signed bool
}

// Installation reads a database of any schema version, so that it can be refused before it is migrated.
func (s *Store) Installation(ctx context.Context) (in Installation, err error) {
	err = s.View(ctx, "read what the database is bound to", func(tx pgx.Tx) error {
		var migrated, hasLedger, hasBinding bool
		// Unlike to_regclass, pg_tables shows only what this snapshot can read.
		err := tx.QueryRow(ctx, `SELECT 'installation' = ANY (names), 'checkpoints' = ANY (names), 'binding' = ANY (names)
			FROM (SELECT ARRAY(SELECT tablename FROM pg_tables WHERE schemaname = 'audit') AS names) audit`).Scan(&migrated, &hasLedger, &hasBinding)
		if err != nil || !migrated {
			return err
		}
		var batch pgx.Batch
		batch.Queue(`SELECT ledger_id, (SELECT jsonb_object_agg(kafka_topic, ids) FROM
				(SELECT kafka_topic, array_agg(DISTINCT topic_id) AS ids FROM audit.positions GROUP BY 1) topics)
			FROM audit.installation`).QueryRow(func(row pgx.Row) error { return row.Scan(&in.Ledger, &in.Topics) })
		if hasLedger {
			batch.Queue(`SELECT EXISTS (SELECT FROM audit.checkpoints) OR EXISTS (SELECT FROM audit.ledger_queue WHERE length(signature) > 0)`).
				QueryRow(func(row pgx.Row) error { return row.Scan(&in.Signed) })
		}
		if hasBinding {
			batch.Queue(`SELECT cluster_id, names, compacted_inputs, keyless FROM audit.binding`).Query(func(rows pgx.Rows) (err error) {
				if in.Binding, err = pgx.CollectOneRow(rows, pgx.RowToAddrOfStructByPos[Binding]); errors.Is(err, pgx.ErrNoRows) {
					return nil
				}
				return err
			})
		}
		return tx.SendBatch(ctx, &batch).Close()
	})
	return in, err
}

// HasEventID reports whether an event was ever stored.
func (s *Store) HasEventID(ctx context.Context, id uuid.UUID) (has bool, err error) {
	err = s.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.event_ids WHERE event_id = $1)`, id).Scan(&has)
	return has, s.fail("look an event up", err)
}

// Bind saves the binding, unless there is one. An instance with a key also ends
// the permission to run without one.
func (s *Store) Bind(ctx context.Context, cluster string, names map[string]string, hasKey bool) error {
	var batch pgx.Batch
	batch.Queue(`INSERT INTO audit.binding (cluster_id, names) VALUES ($1, $2) ON CONFLICT DO NOTHING`, cluster, names)
	batch.Queue(`UPDATE audit.binding SET keyless = false WHERE keyless AND $1`, hasKey)
	return s.fail("bind the database", s.send(ctx, &batch))
}

// Rebind replaces the binding, adds the positions to start from, and queues the
// events that record it, all in one transaction.
func (s *Store) Rebind(ctx context.Context, b Binding, starts []position.Position, records []*schemas.AuditEventV1) error {
	var batch pgx.Batch
	batch.Queue(`INSERT INTO audit.binding (cluster_id, names, compacted_inputs, keyless) VALUES ($1, $2, coalesce($3::text[], '{}'), $4)
		ON CONFLICT (only_row) DO UPDATE SET cluster_id = $1, names = $2, compacted_inputs = excluded.compacted_inputs, keyless = $4`,
		b.Cluster, b.Names, b.CompactedInputs, b.Keyless)
	for _, p := range starts {
		queueAdd(&batch, p.Log, p.Next).Exec(fenced(p.Log))
	}
	return s.fail("rebind the database", s.sendWithOwn(ctx, &batch, records...))
}

// SetUpSchema migrates, or refuses an older schema where that is left to the owner.
func (s *Store) SetUpSchema(ctx context.Context, migrate bool) error {
	if !migrate {
		return s.CheckSchema(ctx)
	}
	// A migration may take longer than the caller's step.
	return s.Migrate(context.WithoutCancel(ctx))
}
