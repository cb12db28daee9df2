// Package ledger_test tries the ledger through the binary, and edits the
// database as its superuser could.
package ledger_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The exit codes of verify.
const intact, tampered, unchecked = 0, 1, 2

// deployment is a rig.Deployment with a signing key, which it does not use until told to.
type deployment struct {
	*rig.Deployment
	t          *testing.T
	key, topic string
}

func newDeployment(t *testing.T) *deployment {
	d := rig.New(t, rig.Config{Partitions: 2, Env: []string{"AUDITSINK_WORKERS=1", "AUDITSINK_CHECKPOINT_HEARTBEAT=1s"}})
	return &deployment{d, t, newKey(t), d.Group + ".checkpoints.v1"}
}

func newKey(t *testing.T) string { return ledgertest.NewKey(t).Path }

func (s *deployment) start(flags ...string) *rig.Process {
	s.t.Helper()
	return s.Start(append([]string{"--signing-key-file", s.key}, flags...)...)
}

func (s *deployment) exec(sql string, args ...any) {
	s.t.Helper()
	if _, err := s.DB.Exec(context.Background(), sql, args...); err != nil {
		s.t.Fatalf("%s: %v", sql, err)
	}
}

func (s *deployment) ids(condition string, args ...any) []string {
	s.t.Helper()
	return rig.Column[string](s.Deployment, `SELECT event_id::text FROM audit.events WHERE `+condition, args...)
}

func (s *deployment) file(text string) string {
	path := filepath.Join(s.t.TempDir(), "file")
	s.Must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

// store sends n new events, and returns their ids once they are stored.
func (s *deployment) store(n int) (ids []string) {
	s.t.Helper()
	var records []rig.Record
	for i := range n {
		c := rig.Viewed(fmt.Sprint("acc-", i))
		records, ids = append(records, s.Command(c)), append(ids, c.ID)
	}
	s.Send(records...)
	s.AwaitSQL(`SELECT count(*) = $2 FROM audit.events WHERE event_id = ANY ($1)`, ids, n)
	return ids
}

// prove returns the file of an event's bundle, once the record of that read is stored too.
func (s *deployment) prove(id string) string {
	s.t.Helper()
	bundle := s.file(s.Run("prove", "--event", id))
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_EVENT_PROVED' AND target_id = $1)`, id)
	return bundle
}

// published returns the well-formed checkpoints on the topic.
func (s *deployment) published() (all []*ledger.Checkpoint) {
	s.t.Helper()
	for _, r := range s.Read(s.topic) {
		if c, _ := ledger.Keys(nil).OpenCheckpoint(string(r.Value)); c != nil {
			all = append(all, c)
		}
	}
	return all
}

// awaitSeal waits until a checkpoint signed from now on covers all that is
// stored, and is published.
func (s *deployment) awaitSeal() {
	s.t.Helper()
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	s.awaitCheckpoint()
}

func (s *deployment) awaitCheckpoint() {
	s.t.Helper()
	since := time.Now()
	s.Await("a new checkpoint on the topic", func(context.Context) error {
		if !slices.ContainsFunc(s.published(), func(c *ledger.Checkpoint) bool { return c.Time.After(since) }) {
			return fmt.Errorf("there is none since %s", since)
		}
		return nil
	})
}

// backup copies the database, which nothing else may be using, and returns the copy's URL.
func (s *deployment) backup(t *testing.T) string {
	t.Helper()
	s.DB.Reset()
	u, err := url.Parse(s.Config.DatabaseURL)
	s.Must(err)
	from, name := u.Path[1:], "copy_"+strings.ToLower(rand.Text())
	u.Path = "/postgres"
	server := u.String()
	conn, err := pgx.Connect(t.Context(), server)
	if err == nil {
		_, err = conn.Exec(t.Context(), "CREATE DATABASE "+name+" TEMPLATE "+from)
		_ = conn.Close(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := devstack.DropDatabase(context.Background(), server, name); err != nil {
			t.Error(err)
		}
	})
	u.Path = "/" + name
	return u.String()
}

// clone returns a deployment with a copy of the database, and the same key and checkpoint topic.
func (s *deployment) clone(t *testing.T) *deployment {
	config := s.Config
	config.DatabaseURL, config.Env = s.backup(t), append(slices.Clip(config.Env), "AUDITSINK_CHECKPOINT_TOPIC="+s.topic)
	return &deployment{rig.New(t, config), t, s.key, s.topic}
}

// wantOutput runs a command, and requires an exit code and a phrase of it.
func (s *deployment) wantOutput(code int, phrase string, args ...string) {
	s.t.Helper()
	if r := s.Try("", args...); r.Code != code || !strings.Contains(r.Stdout+r.Stderr, phrase) {
		s.t.Errorf("%v: want exit code %d and %q, got %+v", args, code, phrase, r)
	}
}

type report struct {
	Events, Unsealed int
	Findings         []struct{ Events []string }
	text             string
	t                *testing.T
}

func (s *deployment) verify(code int, flags ...string) *report {
	s.t.Helper()
	result := s.Try("", append([]string{"verify", "--json", "--key", s.key + ".pub"}, flags...)...)
	r := &report{text: result.Stdout + result.Stderr, t: s.t}
	if err := json.Unmarshal([]byte(result.Stdout), r); err != nil || result.Code != code {
		s.t.Fatalf("verify %v exited with %d, want %d (%v):\n%s", flags, result.Code, code, err, r.text)
	}
	return r
}

func (r *report) named() (ids []string) {
	for _, f := range r.Findings {
		ids = append(ids, f.Events...)
	}
	return slices.Compact(slices.Sorted(slices.Values(ids)))
}

// wantNamed requires the findings to name these events, and no other.
func (r *report) wantNamed(ids ...string) *report {
	r.t.Helper()
	if want := slices.Sorted(slices.Values(ids)); !slices.Equal(r.named(), want) {
		r.t.Errorf("want the events %q named:\n%.3000s", want, r.text)
	}
	return r
}

func (r *report) wantOutput(phrase string) *report {
	r.t.Helper()
	if !strings.Contains(r.text, phrase) {
		r.t.Errorf("want %q said:\n%.3000s", phrase, r.text)
	}
	return r
}

func (r *report) wantIntact(events int) *report {
	r.t.Helper()
	if r.Events != events {
		r.t.Errorf("want %d events intact:\n%.3000s", events, r.text)
	}
	return r
}

// sendEdgeCases sends an event of the service "odd" with all that plain ones lack: a
// null, escapes, text beyond ASCII, an extra field, and a time in microseconds.
func (s *deployment) sendEdgeCases() {
	writer := s.Register("odd-value", `{"type": "record", "name": "Odd", "fields": [
		{"name": "source", "type": {"type": "record", "name": "S", "fields": [{"name": "sourceType", "type": "string"}]}},
		{"name": "target", "type": {"type": "record", "name": "T", "fields": [{"name": "targetType", "type": "string"}]}},
		{"name": "action", "type": "string"}, {"name": "eventTime", "type": "string"},
		{"name": "detail", "type": {"type": "map", "values": ["null", "string"]}},
		{"name": "service", "type": "string"}, {"name": "message", "type": "string"}, {"name": "branch", "type": "string"},
		{"name": "resultCode", "type": "string"}, {"name": "traceId", "type": "string"}, {"name": "spanId", "type": "string"}]}`)
	s.Send(writer.Record(checker.Map{
		"source": checker.Map{"sourceType": "SYSTEM"}, "target": checker.Map{"targetType": "SYSTEM"}, "action": "CREATED",
		"eventTime": time.Now().UTC().Format("2006-01-02T15:04:05") + ".123456Z",
		"detail":    checker.Map{"none": nil, "empty": "", "\uff5e": "a\x00b", "\U0001F600": "\"<\u2028>\\\n", "amount": "10"},
		"service":   "odd", "message": "Zürich \xff", "branch": "north",
		"resultCode": "200", "traceId": "4bf92f3577b34da6a3ce929d0e0e4736", "spanId": "00f067aa0ba902b7",
	}))
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE service = 'odd' AND escaped IS NOT NULL AND extra <> '{}')`)
}

// sealedLog returns a stopped deployment whose log has several batches over some
// months, and the number of its events.
func sealedLog(t *testing.T) (*deployment, int) {
	s := newDeployment(t)
	instance := s.start("--batch-records=50")
	s.Send(slices.Collect(s.Traffic(1, 300))...)
	s.Drain()
	s.sendEdgeCases()
	s.awaitSeal()
	s.store(3)
	s.awaitSeal()
	instance.Stop()
	return s, len(s.ids("true"))
}
