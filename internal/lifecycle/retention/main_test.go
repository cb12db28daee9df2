package retention

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

var (
	month     = lifecycletest.Month
	newEvent  = lifecycletest.Event
	wantError = lifecycletest.WantError
	operator  = event.Operator("alice")
)

// fixture is a database, an archive and a fake Kafka, with a runner that keeps 90 days.
type fixture struct {
	*lifecycletest.Log
	t      *testing.T
	runner *Runner
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	f := &fixture{Log: lifecycletest.New(t), t: t}
	s := f.Settings
	s.Retention.Keep.Duration = 90 * 24 * time.Hour
	s.Topics.Commands, s.Topics.Internal, s.Topics.Events, s.Topics.DeadLetters = []string{"commands"}, "internal", "events", "dead-letters"
	s.Topics.Checkpoints = "checkpoints"
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "commands", "internal", "events", "dead-letters", "checkpoints"))
	f.Must(err)
	t.Cleanup(cluster.Close)
	s.Kafka.Brokers, s.Kafka.Group = cluster.ListenAddrs(), "auditsink"
	client, err := kgo.NewClient(kgo.SeedBrokers(s.Kafka.Brokers...))
	f.Must(err)
	t.Cleanup(client.Close)
	f.runner, err = New(s, f.Store, client, operator, slog.New(slog.DiscardHandler))
	f.Must(err)
	return f
}

func (f *fixture) archive() {
	f.t.Helper()
	f.Seal()
	_, err := f.runner.archiver.Flush(f.t.Context())
	f.Must(err)
}

// restart replaces the runner by that of a new process, which remembers nothing.
func (f *fixture) restart() {
	f.t.Helper()
	var err error
	f.runner, err = New(f.Settings, f.Store, f.runner.kafka, f.runner.by, f.runner.log)
	f.Must(err)
}

// publish puts the newest checkpoint on the topic.
func (f *fixture) publish() {
	f.t.Helper()
	record := &kgo.Record{Topic: "checkpoints"}
	f.Must(f.DB.QueryRow(f.t.Context(), `SELECT convert_to(note, 'UTF8') FROM audit.checkpoints ORDER BY checkpoint_id DESC LIMIT 1`).Scan(&record.Value))
	f.Must(f.runner.kafka.ProduceSync(f.t.Context(), record).FirstErr())
}

// wantRefusal checks that a run fails, and that nothing was ever dropped.
func (f *fixture) wantRefusal(says string) {
	f.t.Helper()
	_, err := f.runner.Run(f.t.Context())
	wantError(f.t, err, says)
	f.Assert(`NOT EXISTS (SELECT FROM audit.drops)`)
}

func (f *fixture) run() *Result {
	f.t.Helper()
	result, err := f.runner.Run(f.t.Context())
	f.Must(err)
	f.Seal()
	return result
}

func (f *fixture) dryRun() *Result {
	f.t.Helper()
	result, err := f.runner.DryRun(f.t.Context())
	f.Must(err)
	return result
}

const dropped = ""

// wantMonths checks the result's months, oldest first. Each was dropped, or kept for a reason that starts as given.
func (f *fixture) wantMonths(result *Result, want ...string) {
	f.t.Helper()
	if !slices.EqualFunc(result.Months, want, func(m Month, reason string) bool {
		return strings.HasPrefix(m.Kept, reason) && (m.Kept == dropped) == (reason == dropped)
	}) {
		f.t.Fatalf("got the months %+v, want %q", result.Months, want)
	}
}
