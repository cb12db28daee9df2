package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/auditsink/auditsink/internal/model/outage"
)

//go:embed migrations/*.sql
var migrations embed.FS

// lockSchema lets one transaction at a time change the schema or its grants.
// goose's own lock lives in a session.
const lockSchema = `SELECT pg_advisory_xact_lock(hashtext('audit.migrations')); ` + commitDurably

// While a migration waits for a table, every later query of that table waits behind it.
// So it soon gives way, and tries again after a pause. The wait is just longer than
// Postgres's default deadlock_timeout, after which autovacuum gives the table up.
const (
	migrationLockTimeout = `SET LOCAL lock_timeout = '1200ms'`
	migrationPause       = 2 * time.Second
	migrationTries       = 10
)

// Migrate brings the schema, and the rights of the roles that were granted
// some, up to date. It is safe beside other instances, and needs no right to
// change the schema when there is nothing to do.
func (s *Store) Migrate(ctx context.Context) error { return s.migrate(ctx, migrations) }

func (s *Store) migrate(ctx context.Context, source fs.FS) error {
	have, want, err := s.versions(ctx, source)
	if err != nil || have == want {
		return err
	}
	files, err := fs.Sub(source, "migrations")
	if err != nil {
		return err
	}
	db := sql.OpenDB(migrationConnector{stdlib.GetPoolConnector(s.pool.connections)})
	db.SetMaxIdleConns(0)
	defer func() { _ = db.Close() }() // the pool owns the connections
	provider, err := goose.NewProvider(goose.DialectPostgres, db, files, goose.WithTableName("audit.migrations"))
	if err != nil {
		return err
	}
	// The lock's transaction stays open beside the migrations.
	return s.fail("migrate", s.pool.transact(ctx, readCommitted, "", func(lock pgx.Tx) error {
		if _, err := lock.Exec(ctx, lockSchema); err != nil {
			return err
		}
		// IF NOT EXISTS would need the right to create it even where it exists.
		if _, err := s.pool.Exec(ctx, `DO $$ BEGIN
			IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'audit') THEN CREATE SCHEMA audit; END IF;
		END $$`); err != nil {
			return err
		}
		if applied, err := applyPatiently(ctx, provider); err != nil || len(applied) == 0 {
			return err
		}
		// A crash here leaves roles without their rights on what is new, until
		// the next `auditsink migrate`.
		if _, err := applyGrants(ctx, lock); err != nil {
			return err
		}
		// A restore can open the functions to PUBLIC. A right on a table was somebody's
		// choice, so only `auditsink migrate`, which says what it takes away, revokes that.
		return closeToPublic(ctx, lock, func(r right) bool { return r.Kind == onFunction })
	}))
}

// applyPatiently applies the pending migrations, and tries again while one of them
// cannot get a lock.
func applyPatiently(ctx context.Context, provider *goose.Provider) ([]*goose.MigrationResult, error) {
	for try := 1; ; try++ {
		applied, err := provider.Up(ctx)
		if code(err) != codeLockNotAvailable {
			return applied, err
		}
		if try < migrationTries {
			select {
			case <-time.After(migrationPause):
				continue
			case <-ctx.Done():
			}
		}
		return nil, fmt.Errorf("%w: a long transaction, such as a backup or `auditsink verify`, uses a table that must change: migrate again when it has ended", err)
	}
}

// migrationConnector gives goose connections whose transactions begin like the pool's.
type migrationConnector struct{ driver.Connector }

func (c migrationConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return migrationConn{conn.(*stdlib.Conn)}, nil
}

type migrationConn struct{ *stdlib.Conn }

func (c migrationConn) BeginTx(ctx context.Context, _ driver.TxOptions) (driver.Tx, error) {
	tx, err := c.Conn.BeginTx(ctx, driver.TxOptions{Isolation: driver.IsolationLevel(sql.LevelReadCommitted)})
	if err != nil {
		return nil, err
	}
	conn := c.Conn.Conn()
	if _, err := conn.Exec(ctx, fixedSettings+newerSettings(conn)+migrationLockTimeout); err != nil {
		return nil, errors.Join(err, tx.Rollback())
	}
	return tx, nil
}

// CheckSchema refuses a database whose schema is not the one this build knows.
func (s *Store) CheckSchema(ctx context.Context) error {
	have, want, err := s.versions(ctx, migrations)
	if err == nil && have < want {
		return outage.Fatalf("the database's schema has version %d and this build needs %d: run `auditsink migrate`", have, want)
	}
	return err
}

// versions returns the database's schema version and this build's. It refuses
// a database that no migration could make usable.
func (s *Store) versions(ctx context.Context, source fs.FS) (have, want int, err error) {
	files, err := fs.ReadDir(source, "migrations")
	if err != nil {
		return 0, 0, err
	}
	newest, err := goose.NumericComponent(files[len(files)-1].Name())
	if err != nil {
		return 0, 0, err
	}
	want = int(newest)

	var encoding string
	var migrated bool
	err = s.pool.QueryRow(ctx, `SELECT current_setting('server_encoding'), to_regclass('audit.migrations') IS NOT NULL`).Scan(&encoding, &migrated)
	if err == nil && migrated {
		err = s.pool.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM audit.migrations`).Scan(&have)
	}
	switch {
	case err != nil:
		return 0, 0, s.fail("read the schema version", err)
	case encoding != "UTF8":
		return 0, 0, outage.Fatalf("the database's encoding is %s, and must be UTF8: use CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0", encoding)
	case have > want:
		return 0, 0, outage.Fatalf("the database's schema has version %d, newer than this build's %d: upgrade auditsink", have, want)
	}
	return have, want, nil
}
