package secured

import (
	"bytes"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// startPostgres starts a server for one test, since roles and settings are the whole server's.
func startPostgres(t *testing.T, settings map[string]string) *devstack.Postgres {
	t.Helper()
	server, err := devstack.StartPostgres(t.Context(), settings)
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return server
}

// login returns the URL of a database for a role whose password is the right one.
func login(t *testing.T, server *devstack.Postgres, role, database string) string {
	t.Helper()
	u, err := url.Parse(server.URL())
	must(t, err)
	if u.Path = "/" + database; role != u.User.Username() {
		u.User = url.UserPassword(role, right)
	}
	return u.String()
}

// manualBlock returns the block of code in docs/security.md that starts with these words.
func manualBlock(t *testing.T, language, start string) string {
	t.Helper()
	page, err := os.ReadFile("../../../../docs/security.md")
	must(t, err)
	_, rest, found := strings.Cut(string(page), "```"+language+"\n"+start)
	if !found {
		t.Fatalf("the manual has no block that starts with %s", start)
	}
	rest, _, _ = strings.Cut(rest, "```")
	return start + rest
}

// runScript runs one statement from each line, and knows psql's \gexec.
func runScript(t *testing.T, databaseURL, script string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), databaseURL)
	must(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	for line := range strings.Lines(script) {
		statements := []string{line}
		if query, generates := strings.CutSuffix(strings.TrimSpace(line), `\gexec`); generates {
			rows, _ := conn.Query(t.Context(), query)
			statements, err = pgx.CollectRows(rows, pgx.RowTo[string])
			must(t, err)
		}
		for _, statement := range statements {
			if _, err := conn.Exec(t.Context(), statement); err != nil {
				t.Fatalf("%s: %v", statement, err)
			}
		}
	}
}

func TestTheManualsRolesWorkForEitherAdministrator(t *testing.T) {
	t.Parallel()
	for _, administrator := range []string{"postgres", "administrator"} {
		t.Run(administrator, func(t *testing.T) {
			server := startPostgres(t, nil)
			runScript(t, server.URL(), `CREATE ROLE administrator LOGIN CREATEROLE CREATEDB PASSWORD '`+right+`'`)
			runScript(t, login(t, server, administrator, "postgres"), manualBlock(t, "sql", "CREATE ROLE")+
				`SELECT format('ALTER ROLE %I PASSWORD %L', rolname, '`+right+`') FROM pg_roles WHERE starts_with(rolname, 'audit_') \gexec`)

			d := rig.New(t, rig.Config{DatabaseURL: login(t, server, "postgres", "audit"), Partitions: 1})
			migrate := strings.Replace(manualBlock(t, "sh", "auditsink migrate"), "/run/secrets/owner-url", file(t, login(t, server, "audit_owner", "audit")), 1)
			d.Run(append(strings.Fields(migrate)[1:], "--database-url=")...)
			assertWorks(t, d, d.Launch("--no-migrate", "--database-url", login(t, server, "audit_writer", "audit")))
			runScript(t, login(t, server, "audit_analyst", "audit"), `SELECT 1 / count(*) FROM audit.events`)
		})
	}
}

func TestAmendingAndExpiringUnderAPublicationAndOddDefaults(t *testing.T) {
	t.Parallel()
	server, key := startPostgres(t, map[string]string{"wal_level": "logical"}), filepath.Join(t.TempDir(), "key")
	runScript(t, server.URL(), manualBlock(t, "sql", "CREATE PUBLICATION")+`
		CREATE ROLE odd LOGIN SUPERUSER PASSWORD '`+right+`'
		ALTER ROLE odd SET default_transaction_isolation = serializable
		ALTER ROLE odd SET standard_conforming_strings = off
		ALTER ROLE odd SET search_path = ''
		ALTER ROLE odd SET timezone = 'Pacific/Kiritimati'
		ALTER ROLE odd SET datestyle = 'German, DMY'
		ALTER ROLE odd SET quote_all_identifiers = on
		ALTER ROLE odd SET idle_in_transaction_session_timeout = 1`)
	d := rig.New(t, rig.Config{DatabaseURL: server.URL(), Partitions: 1, Env: []string{"AUDITSINK_WORKERS=1", "AUDITSINK_ARCHIVE_URL=" + t.TempDir()}})
	d.Config.DatabaseURL = login(t, server, "odd", "postgres")
	d.Run("keygen", key)
	d.Config.Env = append(d.Config.Env, "AUDITSINK_SIGNING_KEY_FILE="+key)
	d.Start()
	execute(t, d.DB, `SELECT pg_create_logical_replication_slot('subscriber', 'pgoutput')`)

	store := func(email string, yearsAgo int) string {
		c := rig.Viewed("acc-1")
		c.Time, c.Detail = c.Time.AddDate(-yearsAgo, 0, 0), checker.Map{"email": email}
		d.Send(d.Command(c))
		d.Drain()
		return c.ID
	}
	// redact reports whether the publication's updates carry the erased value.
	redact := func(id, email string) bool {
		report := d.Run("redact", "--event", id, "--field", "detail.email", "--reason", "a request")
		sent := bytes.Contains(rig.Value[[]byte](d, `SELECT string_agg(data, '') FROM pg_logical_slot_get_binary_changes('subscriber', NULL, NULL,
			'proto_version', '1', 'publication_names', 'audit') WHERE get_byte(data, 0) = ascii('U')`), []byte(email))
		rig.Contains(t, report, "slot subscriber")
		rig.Equal(t, "the report names the old row", strings.Contains(report, "REPLICA IDENTITY FULL"), sent)
		return sent
	}
	archive := func() {
		d.Drain()
		d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue) AND NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)
		d.Run("archive", "run")
	}

	held, expired := store("held@example.com", 1), store("expired@example.com", 2)
	d.Run("retention", "hold", "add", "--detail", "email=held@example.com", "--reason", "a case")
	archive()
	d.Run("archive", "load", "--key", key+".pub")
	if !redact(held, "held@example.com") {
		t.Error("the manual says that a subscriber gets the old row")
	}
	d.Run("void", "--event", expired, "--reason", "a mistake")
	archive()
	out := d.Run("retention", "run", "--retention", "90d")
	if !strings.Contains(out, "which a redacted event may have matched") || !strings.Contains(out, "Dropped") {
		t.Errorf("retention is to keep the held month and drop the other, and said:\n%s", out)
	}
	d.Run("retention", "hold", "release", "1", "--reason", "settled")
	d.Run("archive", "unload")

	runScript(t, server.URL(), manualBlock(t, "sql", "ALTER TABLE audit.events ADD PRIMARY KEY"))
	for yearsAgo, partition := range map[int]string{0: "an existing", 3: "a new"} {
		if email := fmt.Sprint(yearsAgo, "@example.com"); redact(store(email, yearsAgo), email) {
			t.Errorf("in spite of the key, a subscriber gets the old row of %s partition", partition)
		}
	}
	d.Run("verify", "--key", key+".pub")

	execute(t, d.DB, `ALTER TABLE audit.drops REPLICA IDENTITY NOTHING`)
	if out := d.Try("", "check").Stdout; strings.Count(out, "has no replica identity") != 1 || !strings.Contains(out, "audit.drops REPLICA IDENTITY FULL") {
		t.Errorf("check is to name one table without a replica identity, and said:\n%s", out)
	}
}

func TestCommandsOnAStandbyThatIsBehind(t *testing.T) {
	t.Parallel()
	primary, key := startPostgres(t, map[string]string{"default_transaction_isolation": "serializable"}), filepath.Join(t.TempDir(), "key")
	d := rig.New(t, rig.Config{DatabaseURL: primary.URL(), Partitions: 1})
	d.Run("keygen", key)
	d.Start("--signing-key-file", key, "--workers=1")
	store := func() string {
		c := rig.Viewed("acc-1")
		d.Send(d.Command(c))
		d.Drain()
		d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
		return c.ID
	}
	replayed := store()
	standby, err := primary.StartStandby(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, standby.Close()) })
	must(t, standby.StopStreaming(t.Context()))
	recent, saved := store(), file(t, d.Run("ledger", "checkpoint"))

	for _, c := range []struct {
		code   int
		phrase string
		args   []string
	}{
		{2, "standby that is behind", []string{"verify", "--key", key + ".pub", "--checkpoint", saved}},
		{0, "this server is a standby", []string{"verify", "--key", key + ".pub", "--no-published"}},
		{2, "standby that is behind", []string{"reconcile"}},
		{0, "Proved 1 events", []string{"prove", "--event", replayed}},
		{1, "standby", []string{"prove", "--event", recent}},
		{1, "standby", []string{"redact", "--resume"}},
		{1, "standby", []string{"retention", "run", "--retention", "90d", "--archive-url", t.TempDir(), "--signing-key-file", key}},
	} {
		if r := d.Try("", append(c.args, "--database-url", standby.URL())...); r.Code != c.code || !strings.Contains(r.Stdout+r.Stderr, c.phrase) {
			t.Errorf("%q exited with %d, want %d and %q:\n%s%s", c.args, r.Code, c.code, c.phrase, r.Stdout, r.Stderr)
		}
	}
}
