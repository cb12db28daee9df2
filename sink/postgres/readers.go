package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

// OpenPool returns a store with at most so many connections, whatever the URL
// says. It is for readers, who must not take those of ingestion.
func OpenPool(ctx context.Context, s *config.Settings, connections int32) (*Store, error) {
	store, err := Open(ctx, s)
	if err != nil {
		return nil, err
	}
	cfg := store.pool.connections.Config()
	store.Close()
	cfg.MaxConns, cfg.MinConns, cfg.MinIdleConns = connections, 0, 0
	if store.pool.connections, err = pgxpool.NewWithConfig(ctx, cfg); err != nil {
		return nil, fmt.Errorf("set up the readers' Postgres pool: %w", err)
	}
	return store, nil
}

// RecordRead durably queues the own event of a read or a refusal. Unlike
// QueueOwn it needs no right on the outbox, and takes no other kind of event.
func (s *Store) RecordRead(ctx context.Context, e *schemas.AuditEventV1) error {
	var batch pgx.Batch
	batch.Queue(`SELECT audit.record_read($1, $2)`, event.RequestVersion, e)
	return s.fail("record the read", s.send(ctx, &batch))
}

// ObstacleToRecordingReads names what keeps RecordRead from working, or returns "". Like
// audit.check_caller, it does not count a right of PUBLIC.
func (s *Store) ObstacleToRecordingReads(ctx context.Context) (obstacle string, err error) {
	err = s.pool.QueryRow(ctx, `SELECT CASE
		WHEN pg_is_in_recovery() THEN 'standby'
		WHEN current_setting('transaction_read_only')::bool THEN 'read-only connection'
		WHEN NOT EXISTS (SELECT FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
			WHERE oid = 'audit.record_read(integer, jsonb)'::regprocedure AND grantee <> 0 AND pg_has_role(grantee, 'USAGE')) THEN 'database role'
		ELSE '' END`).Scan(&obstacle)
	return obstacle, s.fail("look up the role's rights", err)
}

// IsDenied reports whether err is for a right that the role lacks.
func IsDenied(err error) bool { return code(err) == codeNoPrivilege }

// IsTimeout reports whether err is for a statement that ran out of time.
func IsTimeout(err error) bool { return code(err) == "57014" }
