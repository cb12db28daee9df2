package threats_test

import (
	"context"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/sink/postgres"
)

// restoreWithoutRights dumps the schema, drops it, and restores it without rights or owners.
func restoreWithoutRights(t *testing.T, d *rig.Deployment, roles string) {
	run := func(sql string) {
		_, err := d.DB.Exec(t.Context(), sql)
		d.Must(err)
	}
	dump := filepath.Join(t.TempDir(), "dump")
	if out, err := exec.CommandContext(t.Context(), "pg_dump", "-Fc", "-f", dump, d.Config.DatabaseURL).CombinedOutput(); err != nil {
		// The servers that the tests download come without pg_dump, and an older one refuses them.
		t.Logf("setting by hand the rights that a restore leaves, since pg_dump gave %v: %s", err, out)
		run(`DROP OWNED BY ` + roles + `; GRANT EXECUTE ON ALL ROUTINES IN SCHEMA audit TO PUBLIC`)
		return
	}
	run(`DROP SCHEMA audit CASCADE`)
	if out, err := exec.CommandContext(t.Context(), "pg_restore", "--no-acl", "--no-owner", "-d", d.Config.DatabaseURL, dump).CombinedOutput(); err != nil {
		t.Fatalf("pg_restore gave %v: %s", err, out)
	}
}

func TestARestoreThatLosesTheRights(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	writer, analyst := d.Group+"_writer", d.Group+"_analyst"
	urls := map[string]string{}
	for _, role := range []string{writer, analyst} {
		_, err := d.DB.Exec(t.Context(), "CREATE ROLE "+role+" LOGIN PASSWORD 'secret'")
		d.Must(err)
		t.Cleanup(func() { _, _ = d.DB.Exec(context.Background(), "DROP OWNED BY "+role+"; DROP ROLE "+role) })
		u, err := url.Parse(d.Config.DatabaseURL)
		d.Must(err)
		u.User = url.UserPassword(role, "secret")
		urls[role] = "--database-url=" + u.String()
	}
	d.Run("migrate", "--writer", writer, "--analyst", analyst)
	restoreWithoutRights(t, d, writer+", "+analyst)

	const public = "PUBLIC has EXECUTE ON FUNCTION audit."
	result := d.Try("", "check", urls[writer])
	rig.Equal(t, "the exit code of check", result.Code, 1)
	rig.Contains(t, result.Stdout, "failed   postgres rights: "+public, "FUNCTION audit.apply_redaction", "`auditsink migrate`")
	for _, command := range []string{"serve", "run"} {
		p := d.Spawn(command)
		for _, text := range []string{public, "the writer, lacks USAGE ON SCHEMA audit", "`auditsink migrate`"} {
			p.AwaitLog(text)
		}
		p.AwaitReady()
		if command == "run" {
			d.Send(d.Command(rig.Viewed("acc-1")))
			d.Drain()
		}
		p.Stop()
	}

	t.Log("somebody lets the analyst read again, by hand")
	_, err := d.DB.Exec(t.Context(), "GRANT USAGE ON SCHEMA audit TO "+analyst+"; GRANT SELECT ON ALL TABLES IN SCHEMA audit TO "+analyst)
	d.Must(err)
	conn, err := pgx.Connect(t.Context(), strings.TrimPrefix(urls[analyst], "--database-url="))
	d.Must(err)
	defer conn.Close(t.Context())
	if _, err := conn.Exec(t.Context(), `SELECT audit.order_redaction(1, jsonb_build_object('action', 'AUDITSINK_EVENT_VOIDED', 'eventId', id, 'source', '{}'::jsonb),
		jsonb_build_object('by', id, 'event', event_id, 'void', true)::text) FROM audit.events, gen_random_uuid() id`); !postgres.IsDenied(err) {
		t.Errorf("the analyst's order to void gave %v", err)
	}
	rig.Contains(t, d.Try("", "query", urls[analyst]).Stderr, "This database role cannot record reads")

	rig.Contains(t, d.Run("migrate"), "Repaired: "+public, "the analyst, should not have SELECT ON audit.", "SELECT ON audit.dead_letters")
	rig.Contains(t, d.Try("", "check", urls[writer]).Stdout, "ok       postgres rights", "all that ingestion needs")
}

func TestCommandsThatGiveOutContentAreRecorded(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	key, fieldKey := filepath.Join(dir, "key"), filepath.Join(dir, "field.key")
	d := rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_OPERATOR=olga", "AUDITSINK_ARCHIVE_URL=file://" + t.TempDir()}})
	d.Run("keygen", key)
	d.Run("keygen", "--field", fieldKey)
	d.Start("--signing-key-file", key)
	d.Send(d.Command(rig.Viewed("acc-1")))
	d.Drain()
	d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	d.Run("archive", "run", "--signing-key-file", key)

	prove, decrypt := []string{"prove", "--target-id=acc-1"}, []string{"decrypt", "--target-id=acc-1", "--field-keys", fieldKey}
	for _, args := range [][]string{prove, decrypt, {"archive", "load", "--key", key + ".pub", "--from=2001-01-01"}} {
		d.Run(args...)
	}
	d.Config.Env = append(d.Config.Env, "PGOPTIONS=-c default_transaction_read_only=on")
	for _, args := range [][]string{prove, decrypt} {
		result := d.Try("", args...)
		rig.Contains(t, result.Stdout, "acc-1")
		rig.Contains(t, result.Stderr, "This read-only connection cannot record reads, so this one is not in the audit log.")
	}
	d.Drain()
	rig.Equal(t, "the records", rig.Value[string](d, `SELECT string_agg(concat_ws(' ', action, detail ->> 'request', detail ->> 'filter'), E'\n' ORDER BY event_time)
		FROM audit.events WHERE source_id = 'olga'`), `AUDITSINK_EVENT_PROVED auditsink prove targetId=acc-1
AUDITSINK_EVENTS_EXPORTED auditsink decrypt targetId=acc-1
AUDITSINK_EVENTS_EXPORTED auditsink archive load from=2001-01-01T00:00:00Z`)
}
