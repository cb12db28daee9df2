//go:build realkafka

package examples_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

const python = "../.cache/venv/bin/python"

var producers = map[string][]string{
	"example-go":     {"go", "run", "./go"},
	"example-java":   {"mvn", "--batch-mode", "--quiet", "--file", "java", "compile", "exec:java"},
	"example-python": {python, "python/producer.py"},
}

func TestMain(m *testing.M) { testenv.Main(m) }

func TestExamples(t *testing.T) {
	databaseURL := testenv.Database(t)
	keys, listed, origins := t.TempDir(), "version: 1\nservices:\n", map[string]string{}
	for service := range producers {
		id, err := origin.GenerateKey(filepath.Join(keys, service))
		must(t, err)
		listed, origins[service] = listed+"  "+service+": {keys: "+service+".pub}\n", "signature:"+id
	}
	must(t, os.WriteFile(filepath.Join(keys, "producers.yaml"), []byte(listed), 0o600))
	env, auditsink := startAuditsink(t, databaseURL, "--producers", filepath.Join(keys, "producers.yaml"))
	db, err := pgx.Connect(t.Context(), databaseURL)
	must(t, err)
	defer func() { _ = db.Close(t.Context()) }()

	sent := map[string]string{} // service by event id
	for service, command := range producers {
		before := time.Now().Truncate(time.Millisecond)
		cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
		cmd.Env = append(slices.Clip(env), "AUDITSINK_SIGN_KEY="+filepath.Join(keys, service))
		out, err := cmd.CombinedOutput()
		id := regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f-]{27}`).FindString(string(out))
		if err != nil || id == "" {
			t.Fatalf("%s: %v\n%s", service, err, out)
		}
		sent[id] = service

		var row string
		var eventTime time.Time
		must(t, auditsink.Await(t.Context(), func(ctx context.Context) error {
			return db.QueryRow(ctx, `
				SELECT concat_ws(' ', origin, service, source_type, source_id, source_meta, action, target_type, target_id, detail), event_time
				FROM audit.events WHERE event_id = $1`, id).Scan(&row, &eventTime)
		}))
		want := origins[service] + " " + service + ` BANK_USER emp-7 {"ROLE": "support"} ATTRIBUTE_CHANGED CUSTOMER cust-42 {"city": "Zürich", "change.ticketId": "T-1002"}`
		if row != want {
			t.Errorf("the row is\n%s\nwant\n%s", row, want)
		}
		if eventTime.Before(before) || eventTime.After(time.Now()) {
			t.Errorf("%s: event time %s is not when it ran", service, eventTime)
		}
	}

	var records int
	must(t, db.QueryRow(t.Context(), "SELECT sum(events + duplicates + dead_letters) FROM audit.batches").Scan(&records))
	if records != len(producers) {
		t.Errorf("Postgres counts %d records from %d producers", records, len(producers))
	}
	if read := consume(t, env, len(sent)); !maps.Equal(read, sent) {
		t.Errorf("the consumer read %v, want %v", read, sent)
	}
}

// consume runs the consumer for n events, and returns their services by id.
func consume(t *testing.T, env []string, n int) map[string]string {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, python, "python/consumer.py")
	cmd.Env, cmd.Stderr = env, t.Output()
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())

	read, lines := map[string]string{}, json.NewDecoder(stdout)
	for range n {
		var event struct{ EventID, Service, Category string }
		if err := lines.Decode(&event); err != nil {
			t.Errorf("read the consumer's output: %v", err)
			break
		}
		if event.Category != "change" {
			t.Errorf("event %s has the category %q", event.EventID, event.Category)
		}
		read[event.EventID] = event.Service
	}
	must(t, errors.Join(cmd.Process.Signal(syscall.SIGINT), cmd.Wait()))
	return read
}

// startAuditsink runs the binary on topics of its own, and returns the
// environment that leads to them.
func startAuditsink(t *testing.T, databaseURL string, flags ...string) ([]string, *devstack.Process) {
	registryURL := os.Getenv(devstack.EnvRegistryURL)
	if !testenv.RealKafka() || registryURL == "" {
		t.Fatal("this test needs real Kafka and a real registry: run make test-kafka")
	}
	binary := testenv.Binary(t)
	ports, err := devstack.FreePorts(1)
	must(t, err)
	name, httpAddr := "examples-"+rand.Text(), devstack.Loopback(ports[0])
	env := devstack.Environ(
		"AUDITSINK_KAFKA_BROKERS="+strings.Join(testenv.Kafka(t), ","),
		"AUDITSINK_REGISTRY_URL="+registryURL,
		"AUDITSINK_DATABASE_URL="+databaseURL,
		"AUDITSINK_HTTP_ADDR="+httpAddr,
		"AUDITSINK_GROUP="+name,
		"AUDITSINK_COMMAND_TOPICS="+name+".commands",
		"AUDITSINK_EVENTS_TOPIC="+name+".events",
		"AUDITSINK_LATEST_TOPIC="+name+".latest",
		"AUDITSINK_DEAD_LETTER_TOPIC="+name+".dead-letters",
	)

	cmd := exec.Command(binary, append([]string{"run"}, flags...)...)
	cmd.Env = env
	process, err := devstack.StartProcess("auditsink", cmd, filepath.Join(t.TempDir(), "log"), syscall.SIGKILL)
	must(t, err)
	t.Cleanup(func() { must(t, process.Stop(syscall.SIGTERM)) })
	must(t, process.Await(t.Context(), func(ctx context.Context) error { return devstack.Ready(ctx, httpAddr) }))
	return env, process
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
