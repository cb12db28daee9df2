package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// oddDefaults are settings of a session, each with its value in our transactions.
var oddDefaults = []struct{ name, odd, ours string }{
	{"statement_timeout", "1h", "0"},
	{"timezone", "Pacific/Kiritimati", "UTC"},
	{"datestyle", "German, DMY", "ISO, MDY"},
	{"intervalstyle", "sql_standard", "postgres"},
	{"bytea_output", "escape", "hex"},
	{"standard_conforming_strings", "off", "on"},
	{"quote_all_identifiers", "on", "off"},
	{"gin_fuzzy_search_limit", "1", "0"},
	{"jit", "on", "off"},
	{"transaction_timeout", "1h", "0"}, // from PostgreSQL 17 on
}

// oddDatabase returns the URL of an empty database with the odd defaults and an isolation level.
func oddDatabase(t *testing.T, isolation string) string {
	url := testenv.Database(t)
	store := openStore(t, url)
	alter := `ALTER DATABASE ` + store.pool.connections.Config().ConnConfig.Database + ` SET `
	mustExec(t, store, alter+`default_transaction_isolation = '`+isolation+`'; `+alter+`search_path = ''`)
	for _, s := range oddDefaults {
		if len(texts(t, store, `SELECT name FROM pg_settings WHERE lower(name) = '`+s.name+`'`)) > 0 {
			mustExec(t, store, alter+s.name+` = '`+s.odd+`'`)
		}
	}
	return url
}

func TestNoStatementRunsWithTheSessionsDefaults(t *testing.T) {
	t.Parallel()
	ctx, store := t.Context(), openStore(t, oddDatabase(t, "serializable"))
	// The query divides by zero unless the settings are right.
	query := func(isolation string, ours bool) string {
		conditions := []string{`current_setting('transaction_isolation') = '` + isolation + `'`}
		for _, s := range oddDefaults {
			want := map[bool]string{true: s.ours, false: s.odd}[ours]
			conditions = append(conditions, fmt.Sprintf(`coalesce(current_setting('%s', true) = '%s', true)`, s.name, want))
		}
		return `SELECT 1 / (` + strings.Join(conditions, " AND ") + `)::int`
	}
	alone, one := query("read committed", true), 0
	in := func(sql string) func(pgx.Tx) error {
		return func(tx pgx.Tx) error { return tx.QueryRow(ctx, sql).Scan(&one) }
	}
	var batch pgx.Batch
	batch.Queue(alone)
	_, execErr := store.pool.Exec(ctx, alone)
	rows, _ := store.pool.Query(ctx, alone)
	_, queryErr := pgx.CollectOneRow(rows, pgx.RowTo[int])
	_, exclusiveErr := store.Exclusive(ctx, "job", time.Minute, func() error { return nil })
	for way, err := range map[string]error{
		"Exec":      execErr,
		"Query":     queryErr,
		"Exclusive": exclusiveErr,
		"QueryRow":  store.pool.QueryRow(ctx, alone).Scan(&one),
		"SendBatch": store.pool.SendBatch(ctx, &batch).Close(),
		"Update":    store.Update(ctx, "test", in(alone)),
		"View":      store.View(ctx, "test", in(query("repeatable read", true))),
		"a session": store.pool.connections.QueryRow(ctx, query("serializable", false)).Scan(&one),
	} {
		if err != nil {
			t.Errorf("%s: %v", way, err)
		}
	}
}

func TestInstancesDoNotCollideWhateverTheDefaultIsolation(t *testing.T) {
	for _, isolation := range []string{"repeatable read", "serializable"} {
		t.Run(isolation, func(t *testing.T) {
			t.Parallel()
			url := oddDatabase(t, isolation)
			first, second := openStore(t, url), openStore(t, url)
			done := make(chan error, 1)
			go func() { done <- second.Migrate(t.Context()) }()
			must(t, errors.Join(first.Migrate(t.Context()), <-done))

			// The second asks for a partition that the first has made and not yet committed.
			const ensure = `SELECT audit.ensure_partition('2026-01-15Z')`
			must(t, first.Update(t.Context(), "test", func(tx pgx.Tx) error {
				if _, err := tx.Exec(t.Context(), ensure); err != nil {
					return err
				}
				go func() {
					_, err := second.pool.Exec(t.Context(), ensure)
					done <- err
				}()
				awaitTrue(t, first, `EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory')`)
				return nil
			}))
			must(t, <-done)
		})
	}
}

func TestAFailedStatementReportsItsErrorAndFreesItsConnection(t *testing.T) {
	t.Parallel()
	ctx, store := t.Context(), openStore(t, testenv.Database(t))
	collect := func(ctx context.Context, sql string) error {
		rows, _ := store.pool.Query(ctx, sql)
		_, err := pgx.CollectRows(rows, pgx.RowTo[int])
		return err
	}
	for sql, want := range map[string]string{`TABLE absent`: codeNoTable, `SELECT 1 / (3 - n) FROM generate_series(1, 3) n`: "22012"} {
		if got := code(collect(ctx, sql)); got != want {
			t.Errorf("%s gave the SQLSTATE %q, want %s", sql, got, want)
		}
	}
	if err := collect(ctx, `SELECT 'text'`); err == nil {
		t.Error("a row that cannot be scanned gave no error")
	}
	if err := store.pool.QueryRow(ctx, `SELECT 1 WHERE false`).Scan(new(int)); !errors.Is(err, pgx.ErrNoRows) {
		t.Errorf("no row gave %v", err)
	}
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	if err := collect(cancelled, `SELECT 1`); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled query gave %v", err)
	}
	must(t, collect(ctx, `SELECT 1`))
	if stat := store.pool.connections.Stat(); stat.AcquiredConns() != 0 || stat.NewConnsCount() != 1 {
		t.Errorf("%d connections are in use, and %d were made; want 0 and 1", stat.AcquiredConns(), stat.NewConnsCount())
	}
}
