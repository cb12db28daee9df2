package postgres

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// pool is pgx's pool, except that every statement runs in a transaction that names its
// isolation level and starts with fixedSettings. So no result depends on a default of the
// server, the database or the role. Setting them once for a connection would not do: a
// pooler refuses most start-up parameters, and hands the session to other clients.
type pool struct {
	connections *pgxpool.Pool
	// idleTimeout is how long a silent instance may hold a writing transaction open.
	idleTimeout time.Duration
}

var (
	// readCommitted lets a transaction see what was committed while it waited for a lock.
	readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}
	// oneSnapshot is the strictest level that a standby allows.
	oneSnapshot = pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
)

// fixedSettings last for one transaction, which may set them again. None takes a snapshot.
const fixedSettings = "" +
	// A time-out that a batch or a job always runs into would stall it for good. Callers
	// have deadlines of their own.
	`SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0; ` +
	// These decide how long a day is, and how SQL and values are read and written as text.
	`SET LOCAL timezone = 'UTC'; SET LOCAL datestyle = 'ISO, MDY'; SET LOCAL intervalstyle = postgres; SET LOCAL bytea_output = hex; ` +
	`SET LOCAL standard_conforming_strings = on; SET LOCAL quote_all_identifiers = off; ` +
	// With a limit, a search of detail returns a random part of what matches.
	`SET LOCAL gin_fuzzy_search_limit = 0; ` +
	// The many partitions of audit.events make a few probes look costly, and Postgres would
	// spend a third of a second compiling them.
	`SET LOCAL jit = off; `

// newerSettings returns the fixed settings that only newer servers know, if conn leads to one.
func newerSettings(conn *pgx.Conn) string {
	version := conn.PgConn().ParameterStatus("server_version") // such as 18.4, or 19beta1
	if major, _ := strconv.Atoi(strings.TrimSuffix(version, strings.TrimLeft(version, "0123456789"))); major < 17 {
		return ""
	}
	return `SET LOCAL transaction_timeout = 0; `
}

// idleFor returns the setting that ends a transaction which stays idle for so long.
func idleFor(limit time.Duration) string {
	return fmt.Sprintf(`SET LOCAL idle_in_transaction_session_timeout = %d; `, limit.Milliseconds())
}

// BeginTx begins a transaction. Any options.BeginQuery is run after the BEGIN and the fixed settings.
func (p pool) BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	begin := fmt.Sprintf(`BEGIN ISOLATION LEVEL %s %s; `, options.IsoLevel, options.AccessMode)
	tx, err := p.connections.BeginTx(ctx, pgx.TxOptions{BeginQuery: begin + fixedSettings + options.BeginQuery})
	if err != nil {
		return nil, err
	}
	if settings := newerSettings(tx.Conn()); settings != "" {
		if _, err := tx.Exec(ctx, settings); err != nil {
			_ = tx.Rollback(ctx) // a failure closes the connection
			return nil, err
		}
	}
	return tx, nil
}

// begin begins a transaction with settings of its own.
func (p pool) begin(ctx context.Context, options pgx.TxOptions, settings string) (pgx.Tx, error) {
	options.BeginQuery = settings
	return p.BeginTx(ctx, options)
}

// transact runs fn in a transaction with settings of its own, and commits unless fn fails.
func (p pool) transact(ctx context.Context, options pgx.TxOptions, settings string, fn func(pgx.Tx) error) error {
	options.BeginQuery = settings
	return pgx.BeginTxFunc(ctx, p, options, fn)
}

// Exec runs a statement in a transaction of its own.
func (p pool) Exec(ctx context.Context, sql string, args ...any) (tag pgconn.CommandTag, err error) {
	err = p.transact(ctx, readCommitted, idleFor(p.idleTimeout), func(tx pgx.Tx) (err error) {
		tag, err = tx.Exec(ctx, sql, args...)
		return err
	})
	return tag, err
}

// SendBatch runs the statements as one transaction. The COMMIT is sent with them, so that a
// caller who reads slowly, or freezes, leaves no transaction idle.
func (p pool) SendBatch(ctx context.Context, batch *pgx.Batch) *results {
	conn, err := p.connections.Acquire(ctx)
	if err != nil {
		return &results{err: err}
	}
	r := &results{release: func() {
		if conn.Conn().PgConn().TxStatus() != 'I' {
			_, _ = conn.Exec(ctx, `ROLLBACK`) // after a failure the pool closes the connection
		}
		conn.Release()
	}}
	if _, r.err = conn.Exec(ctx, `BEGIN ISOLATION LEVEL READ COMMITTED; `+fixedSettings+newerSettings(conn.Conn())); r.err == nil {
		r.batch = conn.SendBatch(ctx, &pgx.Batch{QueuedQueries: append(slices.Clip(batch.QueuedQueries), &pgx.QueuedQuery{SQL: `COMMIT`})})
	}
	return r
}

// results are those of a batch that holds a connection until it is closed.
type results struct {
	batch   pgx.BatchResults
	release func()
	err     error
}

// Close calls the callbacks of the batch's statements, and returns the first error.
func (r *results) Close() error {
	if r.batch != nil {
		r.err, r.batch = r.batch.Close(), nil
	}
	if r.release != nil {
		r.release()
		r.release = nil
	}
	return r.err
}

// Query runs a query in a transaction of its own. As with pgx, the rows report any error too.
func (p pool) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	var batch pgx.Batch
	batch.Queue(sql, args...)
	r := &queryRows{results: p.SendBatch(ctx, &batch)}
	if r.results.batch == nil {
		r.Close()
	} else {
		r.Rows, r.err = r.results.batch.Query()
	}
	return r, r.err
}

// queryRows end their transaction when they are closed. Rows is nil if it did not begin.
type queryRows struct {
	pgx.Rows
	results *results
	err     error
}

func (r *queryRows) Next() bool {
	if r.err == nil && r.Rows.Next() {
		return true
	}
	r.Close()
	return false
}

func (r *queryRows) Close() {
	if r.Rows != nil {
		r.Rows.Close()
		r.err = r.Rows.Err()
	}
	if err := r.results.Close(); r.err == nil {
		r.err = err
	}
}

func (r *queryRows) Err() error { return r.err }

// QueryRow runs a query for one row in a transaction of its own, once the row is scanned.
func (p pool) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return rowFunc(func(into ...any) error {
		var batch pgx.Batch
		batch.Queue(sql, args...).QueryRow(func(row pgx.Row) error { return row.Scan(into...) })
		return p.SendBatch(ctx, &batch).Close()
	})
}

type rowFunc func(into ...any) error

func (f rowFunc) Scan(into ...any) error { return f(into...) }
