package threats_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestRedactStatusLooksRatherThanBelievesTheTables(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	key, archive := filepath.Join(dir, "key"), filepath.Join(dir, "archive")
	d := rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_WORKERS=1", "AUDITSINK_ARCHIVE_URL=" + archive}})
	administer := func(sql string) {
		t.Helper()
		_, err := d.DB.Exec(t.Context(), sql)
		d.Must(err)
	}
	d.Run("keygen", key)
	instance := d.Start("--signing-key-file", key)
	c := rig.Viewed("acc-1")
	c.Detail = checker.Map{"email": "ada@example.com"}
	twin := c
	twin.ID = rig.Viewed("acc-1").ID // ANALYZE keeps a value that it has met twice
	twin.Time = c.Time.Add(-time.Millisecond)
	d.Send(d.Command(twin), d.Command(c))
	d.Drain()
	d.Run("archive", "run", "--signing-key-file", key)
	file := filepath.Join(archive, rig.Value[string](d, `SELECT name FROM audit.archives ORDER BY first_seq DESC LIMIT 1`))
	original, err := os.ReadFile(file)
	d.Must(err)
	rig.Contains(t, d.Run("redact", "status"), "No request")
	rig.Equal(t, "the exit code with a filter", d.Try("", "redact", "status", "--event", c.ID).Code, 2)

	const sampled = `SELECT EXISTS (SELECT FROM pg_stats s WHERE schemaname = 'audit' AND s::text LIKE '%ada@%')`
	administer(`ANALYZE; CREATE TABLE public.kept AS SELECT * FROM audit.events WHERE action NOT LIKE 'AUDITSINK%'`)
	rig.Equal(t, "the statistics hold the value", rig.Value[bool](d, sampled), true)
	rig.Contains(t, d.Run("redact", "--event", c.ID, "--event", twin.ID, "--reason=a request", "--operator=dpo"), "auditsink redact status")
	rig.Equal(t, "the statistics hold the value", rig.Value[bool](d, sampled), false)
	d.Drain()
	instance.Stop()

	// The topics wait throughout, since their compaction is days away.
	wantWaiting := func(want string) {
		t.Helper()
		var status struct {
			Requests []struct {
				Places []struct{ Place, State string }
			}
		}
		result := d.Try("", "redact", "status", "--json")
		if err := json.Unmarshal([]byte(result.Stdout), &status); err != nil || result.Code != 1 || len(status.Requests) != 1 {
			t.Fatalf("redact status gave %+v", result)
		}
		var waiting []string
		for _, p := range status.Requests[0].Places {
			if p.State == "waiting" {
				waiting = append(waiting, p.Place)
			}
		}
		rig.Equal(t, "what waits", strings.Join(waiting, ", "), want)
	}
	wantWaiting("Events topic, Latest topic")
	text := d.Try("", "redact", "status").Stdout
	t.Log(text)
	rig.Contains(t, text, `by "dpo" (not verified)`, "waiting until", "out of reach")

	t.Log("a file is recorded as rewritten, with the right checksum, and is not")
	d.Must(os.WriteFile(file, original, 0o600))
	_, err = d.DB.Exec(t.Context(), `UPDATE audit.archives SET sha256 = sha256($1) WHERE name = $2`, original, filepath.Base(file))
	d.Must(err)
	wantWaiting("Events topic, Latest topic, Archive files")
	d.Run("redact", "--resume")
	wantWaiting("Events topic, Latest topic")

	t.Log("the statistics are flagged as gathered again, and Postgres knows of no such thing")
	administer(`SELECT pg_stat_reset()`)
	wantWaiting("Planner statistics, Events topic, Latest topic")

	t.Log("the value is put back, and the request's row is deleted")
	administer(`UPDATE audit.events e SET detail = kept.detail FROM public.kept WHERE e.event_id = kept.event_id;
		INSERT INTO audit.loaded_events SELECT * FROM public.kept; DELETE FROM audit.amendments`)
	d.Must(os.WriteFile(file, original, 0o600))
	wantWaiting("audit.events, audit.loaded_events, Events topic, Latest topic, Archive files")
}
