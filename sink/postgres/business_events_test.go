package postgres

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestTheViewOfBusinessEvents(t *testing.T) {
	ctx := context.Background()
	store, err := Open(ctx, &config.Settings{Database: config.Database{URL: testenv.Database(t)}})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	role := "analyst_" + strings.ToLower(rand.Text())
	mustExec(t, store, "CREATE ROLE "+role)
	defer mustExec(t, store, "DROP OWNED BY "+role+"; DROP ROLE "+role)
	if err := store.Migrate(ctx); err != nil {
		t.Fatal(err)
	}
	mustExec(t, store, `SELECT audit.ensure_partition('2026-03-01Z'), audit.ensure_partition('2026-04-01Z');
		INSERT INTO audit.events (event_id, event_time, ingested_at, source_type, source_meta, action, target_type, target_meta, detail, extra,
			kafka_topic, kafka_partition, kafka_offset, batch_id, origin, voided)
		SELECT gen_random_uuid(), at::timestamptz, now(), '', '{}', action, '', '{}', '{}', '{}', '', 0, 0, 0, origin, voided FROM (VALUES
			('2026-03-02Z', 'a', 'topic', false), ('2026-04-02Z', 'b', 'unverified', false),
			('2026-04-02Z', 'own', 'auditsink', false), ('2026-04-02Z', 'void', 'topic', true)) v (at, action, origin, voided)`)
	read := func(sql string) (result string, err error) {
		err = store.View(ctx, "read", func(tx pgx.Tx) error {
			if _, err := tx.Exec(ctx, "SET LOCAL ROLE "+role); err != nil {
				return err
			}
			return tx.QueryRow(ctx, sql).Scan(&result)
		})
		return result, err
	}
	const actions = `SELECT string_agg(action, ' ' ORDER BY action) FROM audit.business_events`
	for _, duty := range []Duty{Reader, Analyst} {
		if _, err := store.Grant(ctx, []Grant{{role, duty}}); err != nil {
			t.Fatal(err)
		}
		if got, err := read(actions); got != "a b" {
			t.Errorf("the %s gets %q, %v", duty, got, err)
		}
	}

	columns := func(relation string) string {
		list, err := read(`SELECT string_agg(concat_ws(' ', attname, atttypid, attcollation, col_description(attrelid, attnum)), E'\n' ORDER BY attnum)
			FROM pg_attribute WHERE attrelid = 'audit.` + relation + `'::regclass AND attnum > 0 AND NOT attisdropped`)
		if err != nil {
			t.Fatal(err)
		}
		return list
	}
	if view, table := columns("business_events"), columns("events"); view != table {
		t.Errorf("a migration that changes the columns of audit.events must replace the view, which has\n%s\nand not\n%s", view, table)
	}

	mustExec(t, store, `DROP TABLE audit.events_2026_03; ALTER TABLE audit.events ADD later text`)
	if got, err := read(actions); got != "b" {
		t.Errorf("with a month less and a column more, it has %q, %v", got, err)
	}
	mustExec(t, store, "REVOKE SELECT ON audit.events FROM "+role)
	if got, err := read(actions); !IsDenied(err) {
		t.Errorf("without the right on audit.events, a role gets %q, %v", got, err)
	}
}
