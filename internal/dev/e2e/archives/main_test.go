// Package archives tests archives and retention through the real binary.
package archives

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them fit than there are cores.
	_ = flag.Set("test.parallel", "4") // a default: the command line is parsed later
	testenv.Main(m)
}

// fixture is a deployment in which every process has the signing key.
type fixture struct {
	*rig.Deployment
	t        *testing.T
	pub, dir string
}

func newFixture(t *testing.T, config rig.Config) *fixture {
	t.Helper()
	key := filepath.Join(t.TempDir(), "key")
	config.Partitions = 2
	s := &fixture{Deployment: rig.New(t, config), t: t, pub: key + ".pub", dir: filepath.Join(t.TempDir(), "archive")}
	s.Run("keygen", key)
	s.set("SIGNING_KEY_FILE="+key, "SESSION_TIMEOUT=3s", "WORKERS=1")
	return s
}

// set adds settings for the processes that are started from now on.
func (s *fixture) set(settings ...string) {
	for _, setting := range settings {
		s.Config.Env = append(s.Config.Env, "AUDITSINK_"+setting)
	}
}

func (s *fixture) exec(sql string, args ...any) {
	s.t.Helper()
	_, err := s.DB.Exec(context.Background(), sql, args...)
	s.Must(err)
}

// expect runs a command, and checks its exit code and parts of what it prints.
func (s *fixture) expect(code int, args []string, parts ...string) {
	s.t.Helper()
	r := s.Try("", args...)
	if r.Code != code || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(r.Stdout+r.Stderr, part) }) {
		s.t.Fatalf("%q exited with %d, want %d and %q:\n%s%s", args, r.Code, code, parts, r.Stdout, r.Stderr)
	}
}

func (s *fixture) verify(more ...string) []string {
	return append([]string{"verify", "--key", s.pub}, more...)
}

// assertVerifies runs verify, and checks how many events it finds intact and how many expired.
func (s *fixture) assertVerifies(events, expired int64, more ...string) {
	s.t.Helper()
	var report struct{ Events, Expired int64 }
	s.Must(json.Unmarshal([]byte(s.Run(s.verify(append(more, "--json")...)...)), &report))
	if report.Events != events || report.Expired != expired {
		s.t.Fatalf("verify %q found %+v, want %d events and %d expired", more, report, events, expired)
	}
}

func (s *fixture) count(from string) int64 {
	s.t.Helper()
	return rig.Value[int64](s.Deployment, "SELECT count(*) FROM "+from)
}

func (s *fixture) assertRows(n int64, from string) {
	s.t.Helper()
	if got := s.count(from); got != n {
		s.t.Fatalf("%s has %d rows, want %d", from, got, n)
	}
}

// awaitSealed waits until every record is stored, sealed and marked as published.
func (s *fixture) awaitSealed() {
	s.t.Helper()
	s.Drain()
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue) AND NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)
}

func (s *fixture) awaitArchived() {
	s.t.Helper()
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)
		AND (SELECT max(end_seq) FROM audit.archives WHERE verified_at IS NOT NULL) = (SELECT count(*) FROM audit.ledger)`)
}

func (s *fixture) files() []string {
	paths, err := filepath.Glob(filepath.Join(s.dir, "*.jsonl.gz*"))
	s.Must(err)
	return paths
}

func (s *fixture) read(path string) []byte {
	s.t.Helper()
	data, err := os.ReadFile(path)
	s.Must(err)
	return data
}

// month returns the start of the month that is so many months before this one.
func month(ago int) time.Time {
	year, month, _ := time.Now().UTC().Date()
	return time.Date(year, month-time.Month(ago), 1, 0, 0, 0, 0, time.UTC)
}

func viewed(account string, at time.Time) checker.Content {
	c := rig.Viewed(account)
	c.Time = at
	return c
}

// store sends events, and waits until Postgres has them, so that each call makes batches of its own.
func (s *fixture) store(events ...checker.Content) {
	s.t.Helper()
	var records []rig.Record
	var ids []string
	for _, c := range events {
		records, ids = append(records, s.Command(c).On(0)), append(ids, c.ID)
	}
	s.Send(records...)
	s.AwaitSQL(fmt.Sprintf(`SELECT count(*) = %d FROM audit.event_ids WHERE event_id = ANY ($1::uuid[])`, len(ids)), ids)
}

// compacted returns the keys that compaction would leave on a topic, with their values.
func (s *fixture) compacted(topic string) map[string]string {
	values := map[string]string{}
	for _, r := range s.Read(topic) {
		if values[string(r.Key)] = string(r.Value); r.Value == nil {
			delete(values, string(r.Key))
		}
	}
	return values
}

// assertTopicMatchesTable checks that the events topic, once compacted, has the same events as
// audit.events.
func (s *fixture) assertTopicMatchesTable() {
	s.t.Helper()
	live := s.compacted(s.Events)
	for _, id := range rig.Column[string](s.Deployment, `SELECT event_id::text FROM audit.events`) {
		if _, found := live[id]; !found {
			s.t.Fatalf("event %s is not on the topic", id)
		}
		delete(live, id)
	}
	if len(live) > 0 {
		s.t.Fatalf("%d dropped events are still on the topic", len(live))
	}
}

// holdAdvisoryLock takes advisory lock 42, which blocks the triggers and functions that tests
// install. Its result releases the lock.
func (s *fixture) holdAdvisoryLock() (open func()) {
	tx, err := s.DB.Begin(s.t.Context())
	s.Must(err)
	open = func() { _ = tx.Rollback(context.Background()) }
	s.t.Cleanup(open)
	_, err = tx.Exec(s.t.Context(), `SELECT pg_advisory_xact_lock(42)`)
	s.Must(err)
	return open
}

func (s *fixture) awaitLockWaiter() {
	s.t.Helper()
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = 42 AND NOT granted
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))`)
}
