package postgres

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/google/uuid"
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

// RecordRead durably queues the own event of a read or a refusal, signed if this process has the
// key for its source. Unlike QueueOwn it needs no right on the outbox, and takes no other kind of
// event.
func (s *Store) RecordRead(ctx context.Context, e *schemas.AuditEventV1) error {
	return s.queueAsReader(ctx, "record the read", "audit.record_read", e)
}

// queueAsReader gives an own event to one of the functions that a reader may call. It sets the
// event's id and severity as audit.readers_request does, which builds it anew.
func (s *Store) queueAsReader(ctx context.Context, operation, function string, e *schemas.AuditEventV1) error {
	nonce := uuid.New()
	sum := sha256.Sum256([]byte("auditsink read " + nonce.String()))
	sum[6], sum[8] = sum[6]&0x0f|0x40, sum[8]&0x0f|0x80
	if e.EventID = uuid.UUID(sum[:16]).String(); e.Outcome != schemas.OutcomeSuccess {
		e.Severity = "warning"
	}
	record := func(sign bool) error {
		return s.Update(ctx, operation, func(tx pgx.Tx) error {
			request := &event.Request{Version: event.RequestVersion, Event: e}
			if sign {
				if err := s.SignRequest(ctx, tx, request); err != nil {
					return err
				}
			}
			_, err := tx.Exec(ctx, `SELECT `+function+`($1, $2::jsonb || $3::jsonb)`, request.Version, e,
				map[string]any{"nonce": nonce, "signatures": request.Signatures})
			return err
		})
	}
	if err := record(true); !IsDenied(err) {
		return err
	}
	// A role that was granted its rights by hand may be unable to read the ledger's id.
	return record(false)
}

// ObstacleToRecordingReads names what keeps RecordRead from working, or returns "".
func (s *Store) ObstacleToRecordingReads(ctx context.Context) (obstacle string, err error) {
	err = s.pool.QueryRow(ctx, `SELECT CASE
		WHEN pg_is_in_recovery() THEN 'standby'
		WHEN current_setting('transaction_read_only')::bool THEN 'read-only connection'
		WHEN NOT `+mayCall+` THEN 'database role'
		ELSE '' END`, "audit.record_read").Scan(&obstacle)
	return obstacle, s.fail("look up the role's rights", err)
}

// IsDenied reports whether err is for a right that the role lacks.
func IsDenied(err error) bool { return code(err) == codeNoPrivilege }

// IsLocked reports whether err is for a lock that was not granted in time.
func IsLocked(err error) bool { return code(err) == codeLockNotAvailable }

// IsTimeout reports whether err is for a statement that ran out of time.
func IsTimeout(err error) bool { return code(err) == "57014" }
