// Package alerts follows alerts through the real binary, from commands to the table and the topic.
package alerts

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestAnAlertFiresOnceThroughKillsARolloutAndARestore(t *testing.T) {
	server, err := devstack.StartPostgres(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	key, rules := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "my.yaml")
	d := rig.New(t, rig.Config{DatabaseURL: server.URL(), Partitions: 2, Env: []string{
		"AUDITSINK_SIGNING_KEY_FILE=" + key, "AUDITSINK_WORKERS=1", "AUDITSINK_SESSION_TIMEOUT=3s", "AUDITSINK_TRANSACTION_TIMEOUT=3s",
	}})
	d.Run("keygen", key)
	d.Must(os.WriteFile(rules, []byte("version: 1\nrules:\n  marker:\n    when: targetId:marker\n"), 0o600))
	topic, withRules := d.Group+".alerts.v1", "--alert-rules=bank,"+rules

	fail := func(source string, partition int32, n int) (records []rig.Record) {
		for range n {
			records = append(records, d.Command(rig.FailedLogin(source)).On(partition))
		}
		return records
	}
	// Alerts are stored in order, so once a new marker's alert is there, all earlier ones are.
	markers := 0
	expect := func(sources ...string) {
		t.Helper()
		d.Drain()
		markers++
		d.Send(d.Command(rig.Viewed("marker")))
		d.AwaitSQL(`SELECT count(*) >= $1 FROM audit.alerts WHERE rule = 'marker'`, markers)
		d.Drain()
		got := rig.Column[string](d, `SELECT source_id FROM audit.alerts JOIN audit.events ON event_id = event_ids[1] WHERE rule = 'failed-logins' ORDER BY fired_at`)
		rig.Equal(t, "the sources of the alerts", strings.Join(got, " "), strings.Join(sources, " "))
		var published []string
		for _, r := range d.Read(topic) {
			var a struct{ AlertID, Rule, Verification string }
			d.Must(json.Unmarshal(r.Value, &a))
			rig.Equal(t, "the key", string(r.Key), a.AlertID)
			rig.Contains(t, a.Verification, "signed by")
			published = append(published, a.AlertID+a.Rule)
		}
		stored := rig.Column[string](d, `SELECT alert_id || rule FROM audit.alerts ORDER BY fired_at`)
		if !slices.Equal(published, stored) || len(stored) != len(sources)+markers {
			t.Fatalf("the topic has %v, and Postgres %v", published, stored)
		}
	}

	t.Log("an instance without rules makes no topic, and then stores and publishes another's alerts")
	plain := d.Start("--instance-id=a")
	topics, err := d.Admin.ListTopics(t.Context())
	d.Must(err)
	rig.Equal(t, "the topic exists", topics.Has(topic), false)
	second := d.Launch("--instance-id=b", withRules)
	second.AwaitLog(`"started"`)
	first := fail("first", 0, 4)
	d.Send(slices.Concat(first, first, fail("first", 1, 3), fail("too few", 0, 4))...)
	expect("first")

	t.Log("an instance is killed between the two sinks, with an alert in its batch")
	second.Stop()
	plain.Kill()
	proxy := d.NewProxy()
	a := d.Start(append(proxy.Flags, "--instance-id=a", withRules)...)
	d.Drain()
	lock, err := d.DB.Begin(t.Context())
	d.Must(err)
	_, err = lock.Exec(t.Context(), `SELECT FROM audit.followers WHERE name = 'alerts' FOR UPDATE; SELECT FROM audit.alerting FOR UPDATE`)
	d.Must(err)
	d.Send(fail("killed", 0, 5)...)
	d.Drain() // rules that are held up do not hold up ingestion
	trap := proxy.Trap(rig.Boundary{Point: rig.EndTxn})
	d.Must(lock.Rollback(t.Context()))
	trap.Await()
	a.Kill()
	trap.Drop()
	d.Launch("--instance-id=a", withRules)
	second = d.Start("--instance-id=b", withRules)
	expect("first", "killed")

	t.Log("the refill takes partition 0 first, so it meets the burst by other events")
	d.Must(server.Backup(t.Context()))
	d.Send(fail("restored", 1, 5)...)
	expect("first", "killed", "restored")
	d.Send(fail("restored", 0, 5)...)
	d.Drain()
	second.Kill()
	d.Must(server.Restore(t.Context()))
	d.DB.Reset()
	d.Input.Restored()
	d.Start("--instance-id=b", withRules)
	d.Send(fail("too few", 1, 1)...)
	expect("first", "killed", "restored", "too few")

	t.Log("history that is imported after newer events fires nothing, and alerts test shows what it would have")
	for i := range int32(5) {
		old := rig.FailedLogin("imported")
		old.Time = old.Time.Add(-72 * time.Hour)
		d.Send(d.Command(old).On(i % 2))
	}
	expect("first", "killed", "restored", "too few")
	for flag, want := range map[string]int{"--from=30d": 5, "--skip-late": 4} {
		var tried struct{ Total int }
		d.Must(json.Unmarshal([]byte(d.Run("alerts", "test", "bank", "--json", flag)), &tried))
		rig.Equal(t, "the alerts with "+flag, tried.Total, want)
	}
	d.Drain() // the reads are recorded

	d.Run("ledger", "resume", "--reason", "restored from a backup")
	d.Verify()
	rig.Equal(t, "the changes of rules", rig.Value[int](d, `SELECT count(*) FROM audit.events WHERE action = 'AUDITSINK_ALERT_RULES_CHANGED'`), 1)
	d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	d.Run("verify", "--key", key+".pub")
}
