package devstack

import (
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

func TestPostgresRecoversFromACrashWithNewSettings(t *testing.T) {
	t.Setenv("PGDATA", "meant-for-another-server")
	p, err := StartPostgres(t.Context(), map[string]string{"work_mem": "5MB"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { must(t, p.Close()) })
	url := p.URL()
	must(t, execSQL(t.Context(), url, "CREATE TABLE kept AS SELECT 42 AS n"))

	must(t, p.Stop(StopImmediate))
	if execSQL(t.Context(), url, "SELECT 1") == nil {
		t.Fatal("a stopped server answered")
	}
	p.Settings["max_connections"] = "50"
	must(t, p.Start(t.Context()))

	got := value(t, url, "SELECT concat_ws('|', n, current_setting('fsync'), current_setting('work_mem'), current_setting('max_connections')) FROM kept")
	if want := "42|on|5MB|50"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, want := value(t, url, "SHOW server_version"), os.Getenv(EnvPostgresVersion); want != "" && !strings.HasPrefix(want, got+".") {
		t.Errorf("the server has version %s, and %s was asked for", got, want)
	}
	if log, err := os.ReadFile(p.LogFile()); err != nil || !strings.Contains(string(log), "automatic recovery") {
		t.Errorf("the stop was no crash (%v):\n%s", err, log)
	}
}

func TestPostgresSaysWhyItDidNotStart(t *testing.T) {
	_, err := StartPostgres(t.Context(), map[string]string{"no_such_setting": "1"})
	if err == nil || !strings.Contains(err.Error(), "no_such_setting") {
		t.Fatalf("got %v", err)
	}
}

func TestAnotherVersionOfKafkaChangesOnlyKafkaInThePOM(t *testing.T) {
	t.Setenv(EnvKafkaVersion, "0.1.2")
	before, after, found := strings.Cut(string(kafkaPOM()), "<version>0.1.2</version>")
	if !found || !strings.HasSuffix(strings.TrimSpace(before), "kafka_2.13</artifactId>") || !strings.HasSuffix(string(serversPOM), after) {
		t.Errorf("got\n%s", kafkaPOM())
	}
}

func value(t *testing.T, url, query string) (text string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	must(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	must(t, conn.QueryRow(t.Context(), query).Scan(&text))
	return text
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
