// Package postgres stores events, duplicates and dead letters. A record's
// disposition is final once the transaction of Store.Write commits, and what
// goes to Kafka follows from it.
//
// Nothing here keeps state in a session, so that a pooler in transaction mode
// can stand in between, and nothing depends on the session's defaults: see pool.
//
// It is not meant for other programs: it takes types of internal/, and may
// change in any release.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// The SQLSTATEs that we act on.
const (
	classDataException   = "22"
	codeUniqueViolation  = "23505"
	codeNoPartition      = "23514"
	codeReadOnly         = "25006"
	codeNoSchema         = "3F000"
	codeConflict         = "40001"
	codeNoPrivilege      = "42501"
	codeNoTable          = "42P01"
	codeLimitExceeded    = "54000"
	codeLockNotAvailable = "55P03"
)

// Store is the audit schema of one database. It is safe for concurrent use.
type Store struct {
	pool pool
	// days are those known to have a partition, with whether a large batch has asked for it.
	days sync.Map
	// changes tells WhenChanged that this process has stored something.
	changes broadcast
	// lookupBatches counts down the batches that look their ids up before writing.
	lookupBatches atomic.Int32
	// signer is nil without a key.
	signer *ledger.Signer
	// operatorSigners are the keys of the operators who run this command, if any.
	operatorSigners []*ledger.Signer
	// operators are those of the settings.
	operators ledger.Operators
	// unapproved counts the orders of this process that wait for a second operator.
	unapproved atomic.Int64
	// ledgerID and ledgerKeys are what TrustLedger was given.
	ledgerID   uuid.UUID
	ledgerKeys ledger.Keys
	// saltAndHash is a field so that a benchmark can measure a write without it.
	saltAndHash func([]*event.Event) ledger.Entries
}

// Open returns a store. It connects on first use.
func Open(ctx context.Context, s *config.Settings) (*Store, error) {
	cfg, err := poolConfig(s.Database)
	if err != nil {
		return nil, err
	}
	operatorSigners := make([]*ledger.Signer, len(s.Ledger.OperatorKeyFiles))
	for i, path := range s.Ledger.OperatorKeyFiles {
		if operatorSigners[i], err = ledger.LoadSigner(path); err != nil {
			return nil, err
		}
	}
	operators, err := ledger.LoadOperators(s.Ledger.OperatorKeys, s.Ledger.OperatorQuorum)
	if err != nil {
		return nil, fmt.Errorf("--operator-keys: %w", err)
	}
	// Each connection reads the files afresh, so that they can be rotated.
	database := s.Database
	cfg.BeforeConnect = func(_ context.Context, conn *pgx.ConnConfig) error {
		fresh, err := poolConfig(database)
		if err == nil {
			*conn = *fresh.ConnConfig
		}
		return err
	}
	const otherLoops = 7
	needed := int32(s.Ingest.Workers) + otherLoops
	if len(s.Alerts.Rules) > 0 {
		needed++ // a slow rule keeps its connection, which must not be one that ingestion needs
	}
	cfg.MaxConns = max(cfg.MaxConns, needed)
	connections, err := pgxpool.NewWithConfig(ctx, cfg)
	if err != nil {
		return nil, fmt.Errorf("set up the Postgres pool: %w", err)
	}
	return &Store{pool: pool{connections, s.Kafka.TransactionTimeout}, operatorSigners: operatorSigners, operators: operators, saltAndHash: saltAndHash}, nil
}

// TrustLedger names the ledger, and the keys whose statements count, for Write to compare rows
// with. Call it before the first write.
func (s *Store) TrustLedger(id uuid.UUID, keys ledger.Keys) { s.ledgerID, s.ledgerKeys = id, keys }

// Close closes the connections.
func (s *Store) Close() { s.pool.connections.Close() }

// fail adds the operation to an error, and marks the error as an outage of
// Postgres. It returns nil for nil.
func (s *Store) fail(operation string, err error) error {
	if err == nil {
		return nil
	}
	switch code(err) {
	case codeReadOnly:
		// After a failover the connections still lead to the old primary.
		s.pool.connections.Reset()
	case codeConflict:
		// No transaction of ours both writes and keeps a snapshot, so only a standby says this.
		err = fmt.Errorf("%w: use the primary, or give the standby hot_standby_feedback and a longer max_standby_streaming_delay", err)
	case codeNoSchema, codeNoTable:
		err = fmt.Errorf("%w: has this database been migrated?", err)
	case codeNoPrivilege:
		err = fmt.Errorf("%w: the owner migrates, and gives other roles their rights, with `auditsink migrate --writer ROLE --analyst ROLE`", err)
	}
	return outage.Of(outage.Postgres, fmt.Errorf("%s: %w", operation, err))
}

func code(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}
