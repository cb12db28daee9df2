package operating

import (
	"context"
	"net"
	"slices"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/ops/check"
)

// silentServer returns the address of a server that takes connections and never answers.
func silentServer(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener.Addr().String()
}

func failures(r check.Report) (subjects []string) {
	for _, result := range r.Results {
		if result.Level == check.Failed && result.Fix != "" {
			subjects = append(subjects, result.Subject)
		}
	}
	return subjects
}

func TestCheckChangesNothingAndDisturbsNobody(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_INSTANCE_ID=one"}})
	assertOutput(t, d, 0, []string{"check", "--timeout=1m"}, "will migrate it", "will create it", "will register it")
	// What the first run would have made, this one finds missing.
	got := failures(runJSON[check.Report](t, d, 1, "check", "--no-migrate", "--no-create-topics", "--no-register-schemas"))
	if want := 1 + 2 + 5; len(got) != want {
		t.Errorf("got the failures %q, want %d", got, want)
	}

	p := d.Start()
	d.Send(valid(d, 1)...)
	d.Drain()
	retries := p.Metric("auditsink_retries_total")
	assertOutput(t, d, 0, []string{"check"}, "one.ingest-1: Write is allowed", "all that ingestion needs", "holds AuditEventV1")
	assertOutput(t, d, 1, []string{"check", "--strict"}, "the role can update or delete events")
	d.Send(valid(d, 1)...)
	d.Verify()
	if now := p.Metric("auditsink_retries_total"); now != retries {
		t.Errorf("the instance had %v failures beside check", now-retries)
	}
}

func TestCheckSaysHowToFixSettings(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	d.CreateTopic(d.Events, 1, "cleanup.policy=delete")
	d.Run("migrate")
	role := d.Group + "_writer"
	execute(t, d, "CREATE ROLE "+role)
	t.Cleanup(func() { _, _ = d.DB.Exec(context.Background(), "DROP OWNED BY "+role+"; DROP ROLE "+role) })
	d.Run("migrate", "--writer", role)
	d.Config.Env = []string{"PGOPTIONS=-c role=" + role}
	assertOutput(t, d, 1, []string{"check", "--catalog=absent.yaml"},
		"all that ingestion needs", "failed   catalogue",
		"--topic "+d.Events+" --add-config cleanup.policy=compact")

	execute(t, d, "REVOKE INSERT ON audit.events FROM "+role)
	d.Config.Env[0] += " -c default_transaction_read_only=on"
	assertOutput(t, d, 1, []string{"check"}, "GRANT INSERT ON audit.events TO "+role, "the connection is read-only")
	execute(t, d, `INSERT INTO audit.migrations (version_id, is_applied) VALUES (9999, true)`)
	assertOutput(t, d, 1, []string{"check"}, "upgrade auditsink")
}

func TestCheckEndsWhenServersAreSilent(t *testing.T) {
	t.Parallel()
	d, addr := rig.New(t, rig.Config{}), silentServer(t)
	report := runJSON[check.Report](t, d, 1, "check", "--timeout=1s",
		"--kafka-brokers", addr, "--registry-url", "http://"+addr, "--database-url", "postgres://audit@"+addr+"/audit")
	if got := failures(report); !slices.Equal(got, []string{"postgres", "registry", "kafka"}) {
		t.Errorf("got the failures %q", got)
	}
}
