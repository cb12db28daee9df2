// Package lake tests the lake through the real binary.
package lake

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestTheLakeThroughKillsARedactionAndARestore(t *testing.T) {
	server, err := devstack.StartPostgres(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	key, folder := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "lake")
	d := rig.New(t, rig.Config{DatabaseURL: server.URL(), Partitions: 2, Env: []string{
		"AUDITSINK_SIGNING_KEY_FILE=" + key, "AUDITSINK_LAKE_URL=" + folder, "AUDITSINK_WORKERS=1",
		"AUDITSINK_SESSION_TIMEOUT=3s", "AUDITSINK_TRANSACTION_TIMEOUT=3s",
	}})
	d.Run("keygen", key)
	start := func(id string) *rig.Process { return d.Start("--instance-id", id) }
	send := func(seed uint64) {
		late := rig.Viewed("acc-late")
		late.Time = time.Now().UTC().Truncate(time.Millisecond).AddDate(0, -3, 0)
		d.Send(append(slices.Collect(d.Traffic(seed, 200)), d.Command(late))...)
		d.Drain()
	}
	const secret = "ada@example.com"
	filesWithSecret := func() []string {
		found, err := checker.LakeFilesWith(folder, secret)
		d.Must(err)
		return found
	}

	t.Log("two instances keep it current")
	one, two := start("one"), start("two")
	personal := rig.Viewed("acc-1")
	personal.Detail = map[string]any{"email": secret}
	d.Send(d.Command(personal))
	send(1)
	d.Await("the event in the lake", func(context.Context) error {
		counts, err := checker.LakeEvents(folder)
		if err == nil && counts[personal.ID] != 1 {
			err = errors.New("it is not there")
		}
		return err
	})
	if len(filesWithSecret()) == 0 {
		t.Fatal("the search does not find the value")
	}
	d.Must(server.Backup(t.Context()))

	t.Log("kills after the files are written, and before the catalogue names them")
	tx, err := d.DB.Begin(t.Context())
	d.Must(err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	_, err = tx.Exec(t.Context(), `LOCK TABLE audit.iceberg_tables IN SHARE MODE`)
	d.Must(err)
	send(2)
	command := d.Spawn("lake", "sync")
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM pg_locks WHERE relation = 'audit.iceberg_tables'::regclass AND NOT granted)`)
	command.Kill()
	one.Kill()
	two.Kill()
	d.Must(tx.Rollback(t.Context()))
	d.Must(d.DB.QueryRow(t.Context(), `UPDATE audit.lake_sync SET free_at = now() RETURNING turn`).Scan(new(int64))) // saves waiting for it
	one, two = start("one"), start("two")

	t.Log("a redaction")
	redacted := func() {
		d.CheckLake(folder)
		if found := filesWithSecret(); len(found) > 0 {
			t.Fatalf("the value is in %q", found)
		}
	}
	d.Run("redact", "--event", personal.ID, "--field", "detail.email", "--reason", "a request")
	redacted()

	t.Log("a restore, and its refill")
	one.Stop()
	two.Stop()
	d.Must(server.Restore(t.Context()))
	d.DB.Reset()
	d.Input.Restored()
	one = start("one")
	send(3)
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.amendments)`)
	d.AwaitSQL(`SELECT failure LIKE '%ledger resume%' FROM audit.lake_sync`)
	rig.Contains(t, d.Try("", "status").Stdout, "Lake:", "the lake's last sync failed")
	rig.Equal(t, "the failing job", one.Metric(`auditsink_job_failing{task="lake"}`), 1)
	d.Run("ledger", "resume", "--reason", "restored")
	redacted()
	d.Run("verify", "--key", key+".pub", "--lake")
}
