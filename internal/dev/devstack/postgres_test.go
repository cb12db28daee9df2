package devstack

import (
	"os"
	"strings"
	"testing"
)

func TestPostgresRecoversFromACrashWithNewSettings(t *testing.T) {
	t.Setenv("PGDATABASE", "meant-for-another-server")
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

	must(t, execSQL(t.Context(), url, "SELECT n FROM kept"))
	out, err := p.Command(t.Context(), "psql", "-Atc",
		"SELECT n, current_setting('fsync'), current_setting('work_mem'), current_setting('max_connections') FROM kept").CombinedOutput()
	if want := "42|on|5MB|50\n"; err != nil || string(out) != want {
		t.Errorf("psql printed %q (%v), want %q", out, err, want)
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

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
