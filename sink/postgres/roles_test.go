package postgres

import (
	"context"
	"crypto/rand"
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestALaterMigrationGrantsAnew(t *testing.T) {
	ctx := context.Background()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	store, err := Open(ctx, &config.Settings{Database: config.Database{URL: testenv.Database(t)}})
	check(err)
	defer store.Close()
	execute := func(sql string) {
		t.Helper()
		_, err := store.pool.Exec(ctx, sql)
		check(err)
	}
	kept := "analyst_" + strings.ToLower(rand.Text())
	dropped := kept + "_dropped"
	execute("CREATE ROLE " + kept + "; CREATE ROLE " + dropped)
	defer execute("DROP OWNED BY " + kept + "; DROP ROLE " + kept)
	check(store.Migrate(ctx))
	_, err = store.Grant(ctx, []Grant{{kept, Analyst}, {dropped, Writer}})
	check(err)
	execute("DROP OWNED BY " + dropped + "; DROP ROLE " + dropped)

	// The next version replaces a table, which loses its grants, and adds one.
	names, err := fs.Glob(migrations, "migrations/*")
	check(err)
	next := fstest.MapFS{"migrations/09999_next.sql": {Data: []byte(
		"-- +goose Up\nALTER TABLE audit.actions RENAME TO old_actions;\nCREATE TABLE audit.actions ();\nCREATE TABLE audit.unlisted ();\n")}}
	for _, name := range names {
		data, err := migrations.ReadFile(name)
		check(err)
		next[name] = &fstest.MapFile{Data: data}
	}
	check(store.migrate(ctx, next))

	var readable []string
	check(store.pool.QueryRow(ctx, `SELECT ARRAY(SELECT t FROM unnest('{actions, old_actions, unlisted}'::text[]) t
		WHERE has_table_privilege($1, 'audit.' || t, 'SELECT'))`, kept).Scan(&readable))
	if !slices.Equal(readable, []string{"actions"}) {
		t.Errorf("the analyst can read %q", readable)
	}
	if err := store.CheckSchema(ctx); err == nil || !strings.Contains(err.Error(), "newer than this build") {
		t.Errorf("the previous build said %v", err)
	}
}
