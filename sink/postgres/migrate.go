package postgres

import (
	"context"
	"embed"
	"io/fs"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/auditsink/auditsink/internal/model/outage"
)

//go:embed migrations/*.sql
var migrations embed.FS

// lockSchema lets one transaction at a time change the schema or its grants.
// goose's own lock lives in a session.
const lockSchema = `SET LOCAL idle_in_transaction_session_timeout = 0;
	SELECT pg_advisory_xact_lock(hashtext('audit.migrations'))`

// readCommitted lets a transaction see what was committed while it waited.
var readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}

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
	db := stdlib.OpenDBFromPool(s.pool)
	defer func() { _ = db.Close() }() // the pool owns the connections
	provider, err := goose.NewProvider(goose.DialectPostgres, db, files, goose.WithTableName("audit.migrations"))
	if err != nil {
		return err
	}
	// The lock's transaction stays open beside the migrations.
	return s.fail("migrate", pgx.BeginTxFunc(ctx, s.pool, readCommitted, func(lock pgx.Tx) error {
		if _, err := lock.Exec(ctx, lockSchema); err != nil {
			return err
		}
		// IF NOT EXISTS would need the right to create it even where it exists.
		if _, err := s.pool.Exec(ctx, `DO $$ BEGIN
			IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'audit') THEN CREATE SCHEMA audit; END IF;
		END $$`); err != nil {
			return err
		}
		if applied, err := provider.Up(ctx); err != nil || len(applied) == 0 {
			return err
		}
		// A crash here leaves roles without their rights on what is new, until
		// the next `auditsink migrate`.
		_, err := applyGrants(ctx, lock)
		return err
	}))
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
