package postgres

import (
	"io/fs"
	"slices"
	"testing"
	"testing/fstest"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func openStore(t *testing.T, url string) *Store {
	t.Helper()
	store, err := Open(t.Context(), &config.Settings{Database: config.Database{URL: url}})
	must(t, err)
	t.Cleanup(store.Close)
	return store
}

// releasedMigrations are those of release 6819828.
func releasedMigrations(t *testing.T) fs.FS {
	t.Helper()
	names, err := fs.Glob(migrations, "migrations/0000[1-7]_*")
	must(t, err)
	released := fstest.MapFS{}
	for _, name := range names {
		data, err := migrations.ReadFile(name)
		must(t, err)
		released[name] = &fstest.MapFile{Data: data}
	}
	return released
}

// releasedStore has the released schema, with a partition for January.
func releasedStore(t *testing.T) *Store {
	t.Helper()
	store := openStore(t, testenv.Database(t))
	must(t, store.migrate(t.Context(), releasedMigrations(t)))
	mustExec(t, store, `SELECT audit.ensure_partition('2026-01-15Z')`)
	return store
}

func mustExec(t *testing.T, store *Store, sql string) {
	t.Helper()
	_, err := store.pool.Exec(t.Context(), sql)
	must(t, err)
}

func texts(t *testing.T, store *Store, query string) (values []string) {
	t.Helper()
	must(t, store.pool.QueryRow(t.Context(), `SELECT ARRAY(`+query+`)`).Scan(&values))
	return values
}

func awaitTrue(t *testing.T, store *Store, condition string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); texts(t, store, `SELECT (`+condition+`)::text`)[0] != "true"; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", condition)
		}
	}
}

func TestEveryTableCanBeChangedUnderAPublication(t *testing.T) {
	t.Parallel()
	store := releasedStore(t)
	lacking, err := store.WithoutReplicaIdentity(t.Context())
	if want := []string{"audit.events", "audit.events_2026_01", "audit.redaction_key"}; err != nil || !slices.Equal(lacking, want) {
		t.Fatalf("in the release %q lack a replica identity, with %v; want %q", lacking, err, want)
	}
	mustExec(t, store, `CREATE PUBLICATION everything FOR ALL TABLES`)
	must(t, store.Migrate(t.Context()))
	mustExec(t, store, `SELECT audit.ensure_partition('2026-02-15Z')`)

	if lacking, err = store.WithoutReplicaIdentity(t.Context()); err != nil || len(lacking) > 0 {
		t.Errorf("%q lack a replica identity, with %v: give each table a primary key", lacking, err)
	}
	// Postgres makes the same check for an update as for a delete, and even if no row matches.
	for _, table := range texts(t, store, `SELECT oid::regclass::text FROM pg_class WHERE relnamespace = 'audit'::regnamespace AND relkind IN ('r', 'p')`) {
		if _, err := store.pool.Exec(t.Context(), `DELETE FROM `+table+` WHERE random() < 0`); err != nil {
			t.Error(err)
		}
	}
}

func TestAKeyThatTheOwnerGaveTheEventsStaysTheirReplicaIdentity(t *testing.T) {
	t.Parallel()
	store := releasedStore(t)
	mustExec(t, store, `ALTER TABLE audit.events ADD PRIMARY KEY (event_time, event_id)`)
	must(t, store.Migrate(t.Context()))
	mustExec(t, store, `SELECT audit.ensure_partition('2026-02-15Z')`)
	identities := texts(t, store, `SELECT relreplident::text FROM pg_partition_tree('audit.events') JOIN pg_class ON oid = relid`)
	if !slices.Equal(identities, []string{"d", "d", "d"}) {
		t.Errorf("the table and its partitions have the replica identities %q, want the default", identities)
	}
}

func TestAMigrationThatWaitsForALongQueryLetsOthersPass(t *testing.T) {
	t.Parallel()
	store := releasedStore(t)
	other := openStore(t, store.pool.connections.Config().ConnString())
	migrated := make(chan error, 1)
	must(t, other.View(t.Context(), "a long query", func(tx pgx.Tx) error {
		if _, err := tx.Exec(t.Context(), `TABLE audit.events`); err != nil {
			return err
		}
		go func() { migrated <- store.Migrate(t.Context()) }()
		awaitTrue(t, other, `EXISTS (SELECT FROM pg_locks WHERE relation = 'audit.events'::regclass AND NOT granted
			AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))`)
		mustExec(t, other, `SET LOCAL lock_timeout = '1min'; LOCK audit.events IN ROW EXCLUSIVE MODE`)
		return nil
	}))
	must(t, <-migrated)
	must(t, store.CheckSchema(t.Context()))
}
