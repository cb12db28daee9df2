package alerts

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// world is a database with jobs that a test runs by hand. The test also stands in for Kafka and ingestion.
type world struct {
	*readtest.DB
	t *testing.T
	// backlog names the topics of which Kafka holds a record that is not stored.
	backlog []string
	// refilling is set if Postgres has lost those records.
	refilling bool
	// changes are the records of changed rules that were delivered.
	changes []schemas.AuditEventV1
}

// restored are the tables that the job writes or reads.
var restored = []string{"events", "event_ids", "batches", "batch_order", "followers", "alerting", "alert_states"}

// newWorld empties a database, which is quicker than migrating another.
func newWorld(t *testing.T, db *readtest.DB) *world {
	db.Exec(t, `SET LOCAL session_replication_role = replica; DELETE FROM audit.positions; DELETE FROM audit.outbox;
		DELETE FROM audit.uncounted; DELETE FROM audit.`+strings.Join(restored, `; DELETE FROM audit.`))
	return &world{DB: db, t: t}
}

func logOf(topic string) position.Log {
	return position.Log{Topic: topic, TopicID: uuid.NewSHA1(uuid.Nil, []byte(topic))}
}

func (w *world) snapshot(ctx context.Context) (*position.Snapshot, error) {
	_, incarnation, err := w.Positions(ctx)
	s := &position.Snapshot{Incarnation: incarnation}
	for _, topic := range w.backlog {
		p := position.Partition{Position: position.Position{Log: logOf(topic)}, End: 1, Committed: -1}
		if w.refilling {
			p.Committed = p.End
		}
		s.Partitions = append(s.Partitions, p)
	}
	return s, err
}

// catchUp has ingestion reach the end of the backlog.
func (w *world) catchUp() {
	for _, topic := range w.backlog {
		readtest.Must(w.t, w.AddPositions(w.t.Context(), []position.Position{{Log: logOf(topic), Next: 1}}))
	}
	w.backlog = nil
}

// file writes rules, and returns the path.
func (w *world) file(rules string) string {
	path := filepath.Join(w.t.TempDir(), "rules.yaml")
	readtest.Must(w.t, os.WriteFile(path, []byte("version: 1\nrules:\n"+rules), 0o600))
	return path
}

func settingsWith(rules ...string) *config.Settings {
	return &config.Settings{
		Kafka: config.Kafka{InstanceID: "one"}, Topics: config.Topics{Internal: "internal"},
		Ingest: config.Ingest{Catalogs: []string{"bank", "platform"}}, Alerts: config.Alerts{Rules: rules, Lateness: time.Hour},
	}
}

// instance returns a job that has not run yet.
func (w *world) instance(rules ...string) *job {
	s := settingsWith(rules...)
	j := newJob(s, w.Store, slog.New(slog.DiscardHandler), w.snapshot)
	if len(rules) > 0 {
		readtest.Must(w.t, newFiles(s).read(j))
	}
	return j
}

// run gives each job a turn, and stores what they queued.
func (w *world) run(jobs ...*job) {
	w.t.Helper()
	for _, j := range jobs {
		readtest.Must(w.t, j.run(w.t.Context()))
	}
	w.deliver(w.TakeOwnEvents(w.t))
}

// deliver stores own events, if ingestion would.
func (w *world) deliver(queued []schemas.AuditEventV1) {
	w.t.Helper()
	var events []*event.Event
	for _, own := range queued {
		readtest.Must(w.t, (&event.Request{Event: &own}).Check(time.Now()))
		if own.Action == alert.RulesChangedAction {
			w.changes = append(w.changes, own)
			continue
		}
		own.Origin, own.KafkaTopic, own.IngestedAt = schemas.OriginAuditsink, "internal", own.EventTime
		events = append(events, &event.Event{ID: uuid.MustParse(own.EventID), Salt: make([]byte, ledger.SaltSize), AuditEventV1: own})
	}
	if len(events) > 0 {
		w.InsertBatch(w.t, events...)
	}
}

// expect compares the rules of the stored alerts, in the order in which they fired.
func (w *world) expect(rules ...string) {
	w.t.Helper()
	if got := readtest.Column[string](w.t, w.DB, `SELECT rule FROM audit.alerts ORDER BY fired_at`); !slices.Equal(got, rules) {
		w.t.Fatalf("the alerts are %v, want %v", got, rules)
	}
}

// failures returns n failed logins by one customer, a minute apart.
func failures(customer string, from time.Time, n int) (events []*event.Event) {
	for i := range n {
		e := readtest.Event("acc-1", from.Add(time.Duration(i)*time.Minute).Truncate(time.Microsecond))
		e.Action, e.Outcome, e.Source.ID = "LOGGED_IN", schemas.OutcomeFailure, customer
		events = append(events, e)
	}
	return events
}

func ago(minutes time.Duration) time.Time { return time.Now().Add(-minutes * time.Minute) }
