package postgres

import (
	"context"
	"crypto/rand"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// fillWithSecrets gives January's events, and each table that holds copies, a value to erase.
// February has the attribute only for that person, so erasing it empties a partial index.
const fillWithSecrets = `
	SELECT audit.ensure_partition('2026-01-15Z'), audit.ensure_partition('2026-02-15Z');
	INSERT INTO audit.events (event_id, event_time, ingested_at, source_type, source_meta, action, target_type, target_meta, detail, extra, message,
		kafka_topic, kafka_partition, kafka_offset, batch_id)
	SELECT gen_random_uuid(), month, now(), 'S', '{}', 'A', 'T', jsonb_build_object('CUSTOMER_ID', who), jsonb_build_object('email', who),
		jsonb_build_object('x', who), who, 't', 0, 0, 1
	FROM (VALUES ('2026-01-15Z'::timestamptz, 'SECRET'), ('2026-01-15Z', 'other'), ('2026-02-15Z', 'SECRET')) v (month, who), generate_series(1, 3);
	INSERT INTO audit.event_ids SELECT event_id, event_time, '' FROM audit.events;
	INSERT INTO audit.loaded_events SELECT * FROM audit.events;
	INSERT INTO audit.outbox (request) SELECT detail FROM audit.events;
	INSERT INTO audit.dead_letters (record_id, refused_at, kafka_topic, kafka_partition, kafka_offset, reason, message, key, headers, value)
	SELECT event_id, now(), 't', 0, 0, 'r', 'm', message::bytea, detail, message::bytea FROM audit.events;
	ANALYZE audit.events, audit.loaded_events, audit.outbox, audit.dead_letters;
	DELETE FROM audit.loaded_events; DELETE FROM audit.outbox; DELETE FROM audit.dead_letters`

const eraseSecrets = `
	WITH erased AS (UPDATE audit.events SET target_meta = '{"CUSTOMER_ID":null}', detail = '{"email":null}', extra = '{"x":null}', message = NULL
		WHERE message = 'SECRET' RETURNING event_id)
	INSERT INTO audit.amendments (amended_by, event_id, fields, voided, in_archive) SELECT gen_random_uuid(), event_id, '{message}', false, false FROM erased`

// sampledSecrets names the relations whose statistics hold the value, as text or as bytes.
const sampledSecrets = `SELECT tablename::text FROM (SELECT tablename, s::text FROM pg_stats s WHERE schemaname = 'audit'
	UNION ALL SELECT tablename, s::text FROM pg_stats_ext_exprs s) all_of (tablename, line) WHERE line ~ 'SECRET|534543524554' GROUP BY 1 ORDER BY 1`

// ownedByNoSuperuser returns a new database's URL for a role that owns it.
func ownedByNoSuperuser(t *testing.T) string {
	t.Helper()
	u, err := url.Parse(testenv.Database(t))
	must(t, err)
	admin, role := openStore(t, u.String()), "owner_"+strings.ToLower(rand.Text())
	mustExec(t, admin, `CREATE ROLE `+role+` LOGIN PASSWORD 'password'; GRANT CREATE ON DATABASE `+u.Path[1:]+` TO `+role)
	t.Cleanup(func() {
		_, err := admin.pool.Exec(context.Background(), `DROP OWNED BY `+role+`; DROP ROLE `+role)
		must(t, err)
	})
	u.User = url.UserPassword(role, "password")
	return u.String()
}

func TestErasedValuesLeaveThePlannersStatistics(t *testing.T) {
	t.Parallel()
	const emptiedIndex = "events_2026_02_expr_idx"
	for name, c := range map[string]struct {
		superuser bool
		stuck     []string
	}{"a superuser owns the schema": {true, nil}, "another role does": {false, []string{emptiedIndex}}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			database := testenv.Database
			if !c.superuser {
				database = func(testing.TB) string { return ownedByNoSuperuser(t) }
			}
			store := openStore(t, database(t))
			must(t, store.migrate(t.Context(), releasedMigrations(t)))
			want := func(query string, want ...string) {
				t.Helper()
				if got := texts(t, store, query); !slices.Equal(got, want) {
					t.Fatalf("got %q, want %q from %s", got, want, query)
				}
			}
			mustExec(t, store, fillWithSecrets)
			mustExec(t, store, eraseSecrets)
			want(sampledSecrets, "dead_letters", "events", "events_2026_01", "events_2026_01_expr_idx", "events_2026_02", emptiedIndex, "loaded_events", "outbox")

			must(t, store.Migrate(t.Context()))
			mustExec(t, store, `UPDATE audit.amendments SET analyzed = true`)
			want(`SELECT DISTINCT relation FROM audit.stale_statistics() WHERE relation ~ '_\d\d$' ORDER BY 1`, "audit.events_2026_01", "audit.events_2026_02")
			must(t, store.RefreshStatistics(t.Context()))
			want(sampledSecrets, c.stuck...)
			want(`SELECT DISTINCT replace(relation, 'audit.', '') FROM audit.stale_statistics()`, c.stuck...)
			want(`SELECT DISTINCT stuck::text FROM audit.stale_statistics() WHERE NOT stuck`)
			want(`SELECT relname::text FROM pg_class WHERE 'autovacuum_vacuum_threshold=0' = ANY (reloptions) ORDER BY 1`, "events_2026_01", "events_2026_02")

			t.Log("a month keeps the statistics that searches are planned by, and so does a new one")
			mustExec(t, store, `SELECT audit.ensure_partition('2026-03-15Z'); SELECT audit.limit_statistics('audit.events_2026_03')`)
			mustExec(t, store, `UPDATE audit.events SET event_time = '2026-03-15Z', target_meta = '{"CUSTOMER_ID":"other"}' WHERE event_time < '2026-02-01Z';
				ANALYZE audit.events_2026_03`)
			want(`SELECT DISTINCT tablename::text FROM pg_stats s WHERE attname IN ('detail', 'expr') AND tablename ~ '_03' AND s::text ~ 'other'`, "events_2026_03")
			want(`SELECT tablename::text FROM pg_stats_ext_exprs s WHERE tablename ~ '_0[13]' AND s::text ~ 'other' ORDER BY 1`, "events_2026_01", "events_2026_03")
		})
	}
}
