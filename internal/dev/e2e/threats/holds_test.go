package threats_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestAHoldBindsUntilAnOperatorReleasesIt(t *testing.T) {
	t.Parallel()
	d, dir := rig.New(t, rig.Config{Partitions: 1}), t.TempDir()
	key, alice := filepath.Join(dir, "key"), filepath.Join(dir, "alice")
	d.Run("keygen", key)
	d.Run("keygen", alice, "--name", "alice")
	d.Config.Env = append(d.Config.Env, "AUDITSINK_SIGNING_KEY_FILE="+key, "AUDITSINK_OPERATOR_KEYS="+alice+".pub")
	d.Start()
	d.Config.Env = append(d.Config.Env, "AUDITSINK_RETENTION=90d", "AUDITSINK_RETENTION_UNARCHIVED=true")
	asAlice := func(args ...string) []string { return append(args, "--operator=alice", "--operator-key-file="+alice) }
	refused := func(args []string, says string) {
		t.Helper()
		if r := d.Try("", args...); r.Code != 1 || !strings.Contains(r.Stdout+r.Stderr, says) {
			t.Fatalf("%q exited with %d, want 1 and %q:\n%s%s", args, r.Code, says, r.Stdout, r.Stderr)
		}
	}
	administrator := func(sql string) {
		t.Helper()
		_, err := d.DB.Exec(t.Context(), sql)
		d.Must(err)
	}
	settle := func() {
		d.Drain()
		d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue) AND NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)
	}
	held, other := rig.Viewed("acc-held"), rig.Viewed("acc-other")
	held.Time, held.Detail = time.Now().AddDate(-1, 0, 0).Truncate(time.Second), checker.Map{"email": "held@example.com"}
	other.Detail = checker.Map{"email": "other@example.com"}
	d.Send(d.Command(held), d.Command(other))
	settle()
	d.Run("retention", "hold", "add", "--target-id=acc-held", "--stop-erasure", "--reason=Case 4711")
	settle()

	retain := []string{"retention", "run"}
	administrator(`INSERT INTO audit.retention_policy (keep, unarchived) VALUES ('90 days', true)`)
	refused(retain, "no operator has signed")
	d.Run(asAlice("retention", "allow")...)
	settle()

	for _, move := range []string{`UPDATE audit.holds SET released_at = now(), stop_erasure = false`, `DELETE FROM audit.holds`} {
		administrator(move)
		rig.Contains(t, d.Run(retain...), "it is under hold 1")
		rig.Contains(t, d.Run("retention", "hold", "list"), "Case 4711", "acc-held", `"stopErasure":true`, "its row")
		refused(asAlice("redact", "--event", held.ID, "--reason=a request"), "hold 1")
	}
	d.Run(asAlice("redact", "--event", other.ID, "--reason=a request")...)

	refused([]string{"retention", "hold", "release", "1", "--reason=closed"}, "signature")
	d.Run(asAlice("retention", "hold", "release", "1", "--reason=closed")...)
	settle()
	rig.Contains(t, d.Run(retain...), "Dropped")
	settle()
	d.Run("verify", "--key", key+".pub")
}
