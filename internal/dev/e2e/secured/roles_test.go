package secured

import (
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func execute(t *testing.T, db *pgxpool.Pool, sql string) {
	t.Helper()
	if _, err := db.Exec(context.Background(), sql); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// role is a plain login role, with a name that needs quoting.
type role struct {
	name, sql, url string
	db             *pgxpool.Pool
}

func newRole(t *testing.T, d *rig.Deployment) role {
	t.Helper()
	r := role{name: `Role "` + rand.Text()[:10] + `"; --`}
	r.sql = pgx.Identifier{r.name}.Sanitize()
	execute(t, d.DB, "CREATE ROLE "+r.sql+" LOGIN PASSWORD '"+right+"'")
	t.Cleanup(func() { execute(t, d.DB, "DROP OWNED BY "+r.sql+" CASCADE; DROP ROLE "+r.sql) })
	return r.in(t, d.Config.DatabaseURL)
}

func (r role) in(t *testing.T, database string) role {
	t.Helper()
	u, err := url.Parse(database)
	must(t, err)
	u.User = url.UserPassword(r.name, right)
	r.url = u.String()
	r.db, err = pgxpool.New(context.Background(), r.url)
	must(t, err)
	t.Cleanup(r.db.Close)
	return r
}

func newOwner(t *testing.T, d *rig.Deployment) role {
	owner := newRole(t, d)
	execute(t, d.DB, "GRANT CREATE ON DATABASE "+d.DB.Config().ConnConfig.Database+" TO "+owner.sql)
	return owner
}

func (r role) runs(args ...string) []string { return append(args, "--database-url", r.url) }

func (r role) assertDenied(t *testing.T, statements ...string) {
	t.Helper()
	for _, sql := range statements {
		_, err := r.db.Exec(t.Context(), sql)
		if failure, ok := errors.AsType[*pgconn.PgError](err); !ok || failure.Code != "42501" {
			t.Errorf("%s gave %v, want insufficient_privilege", sql, err)
		}
	}
}

func TestTheWriterAndTheAnalyst(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	writer, analyst, owner := newRole(t, d), newRole(t, d), newOwner(t, d)
	// A common habit, which must not reach the partitions.
	execute(t, owner.db, "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO "+writer.sql)
	assertFails(t, d, "run `auditsink migrate`", writer.runs("run", "--no-migrate")...)
	assertFails(t, d, "the owner migrates", writer.runs("migrate")...)
	d.Run(owner.runs("migrate", "--writer", writer.name, "--analyst", analyst.name)...)

	instance := d.Start(writer.runs("--no-migrate")...)
	old := rig.Viewed("acc-2")
	old.Time = old.Time.AddDate(-1, 0, 0)
	d.Send(d.Command(old), d.Command(old))
	sendEventAndDeadLetter(d)
	d.Verify()
	d.Run(writer.runs("dead-letters", "show", rig.Column[string](d, `SELECT record_id::text FROM audit.dead_letters`)[0])...)
	d.Try("", writer.runs("dead-letters", "retry", "--all")...)
	d.AwaitSQL(`SELECT retries = 1 FROM audit.dead_letters`)
	d.Run(writer.runs("dead-letters", "discard", "--all")...)
	d.Drain()
	for _, command := range []string{"status", "check", "reconcile"} {
		d.Run(writer.runs(command, "--no-migrate")...)
	}
	instance.Stop()

	lost := d.Send(d.Command(rig.Viewed("acc-3")))[0]
	var upTo kadm.Offsets
	upTo.AddOffset(lost.Topic, lost.Partition, lost.Offset+1, -1)
	_, err := d.Admin.DeleteRecords(t.Context(), upTo)
	must(t, err)
	if out := d.Run(writer.runs("accept-gap", "--reason", "test")...); !strings.Contains(out, "Accepted") {
		t.Errorf("accept-gap said %q", out)
	}

	partitions := rig.Column[string](d, `SELECT relid::text FROM pg_partition_tree('audit.events') WHERE isleaf`)
	if len(partitions) < 2 {
		t.Fatalf("the writer made the partitions %q", partitions)
	}
	for _, table := range append(partitions, "audit.events", "audit.event_ids", "audit.batches", "audit.duplicates", "audit.ledger", "audit.checkpoints") {
		column := rig.Column[string](d, `SELECT attname::text FROM pg_attribute WHERE attrelid = $1::regclass AND attnum = 2`, table)[0]
		writer.assertDenied(t, "UPDATE "+table+" SET "+column+" = NULL", "DELETE FROM "+table, "TRUNCATE "+table, "DROP TABLE "+table)
	}
	writer.assertDenied(t, "ALTER TABLE audit.events DETACH PARTITION "+partitions[0], "CREATE TABLE audit.more ()",
		"UPDATE audit.dead_letters SET value = NULL", "DELETE FROM audit.dead_letters", "DELETE FROM audit.migrations", "DELETE FROM audit.grants")

	_, err = writer.db.Exec(t.Context(), `SELECT audit.refresh_statistics()`)
	must(t, err)
	d.Run(analyst.runs("retention", "hold", "list")...)

	var events, letters int
	must(t, analyst.db.QueryRow(t.Context(), `SELECT (SELECT count(e.*) FROM audit.events e JOIN audit.actions ON name = action WHERE action = 'VIEWED'),
		(SELECT count(reason || message) FROM audit.dead_letters)`).Scan(&events, &letters))
	if events != 2 || letters != 1 {
		t.Errorf("the analyst sees %d events and %d dead letters", events, letters)
	}
	analyst.assertDenied(t, "TABLE audit.installation", "TABLE audit.outbox", "SELECT audit.ensure_partition(now())",
		"SELECT key FROM audit.dead_letters", "SELECT headers FROM audit.dead_letters", "SELECT value FROM audit.dead_letters")
	if writable := rig.Column[string](d, `SELECT relname::text FROM pg_class WHERE relnamespace = 'audit'::regnamespace AND relkind IN ('r', 'p', 'v')
		AND (has_table_privilege($1, oid, 'DELETE, TRUNCATE') OR has_any_column_privilege($1, oid, 'INSERT, UPDATE'))`, analyst.name); len(writable) > 0 {
		t.Errorf("the analyst can write %q", writable)
	}

	neighbour := testenv.Database(t)
	d.Run("migrate", "--database-url", neighbour)
	for _, r := range []role{owner, writer, analyst} {
		r.in(t, neighbour).assertDenied(t, "TABLE audit.events")
	}

	d.Run(owner.runs("migrate", "--analyst", writer.name, "--revoke", analyst.name)...)
	writer.assertDenied(t, "UPDATE audit.dead_letters SET state = 'waiting'", "TABLE audit.installation")
	analyst.assertDenied(t, "TABLE audit.events")
}

func TestMigrateRefuses(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	writer, group, deputy, owner := newRole(t, d), newRole(t, d), newRole(t, d), newOwner(t, d)
	d.Run(owner.runs("migrate", "--writer", writer.name)...)
	execute(t, d.DB, "GRANT "+owner.sql+" TO "+deputy.sql+"; GRANT "+group.sql+" TO "+writer.sql+"; GRANT DELETE ON audit.events TO "+group.sql)

	for reason, args := range map[string][]string{
		"does not exist":                  owner.runs("migrate", "--analyst", "public"),
		"no grant would limit it":         owner.runs("migrate", "--writer", deputy.name),
		"could still change audit.events": owner.runs("migrate", "--analyst", writer.name),
		"is named twice":                  owner.runs("migrate", "--writer", "a", "--analyst", "a"),
		"has no duty here":                owner.runs("migrate", "--revoke", group.name),
		"only the owner":                  writer.runs("migrate", "--writer", group.name),
	} {
		assertFails(t, d, reason, args...)
	}
	if duties := rig.Column[string](d, `SELECT duty FROM audit.grants`); !slices.Equal(duties, []string{"writer"}) {
		t.Errorf("the refusals left the duties %q", duties)
	}

	execute(t, d.DB, `INSERT INTO audit.migrations (version_id, is_applied) VALUES (9999, true)`)
	for _, args := range [][]string{owner.runs("migrate"), owner.runs("run"), writer.runs("run", "--no-migrate"), writer.runs("dead-letters")} {
		assertFails(t, d, "version 9999, newer than this build's", args...)
	}
}
