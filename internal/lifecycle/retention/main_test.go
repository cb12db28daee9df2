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
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "commands", "internal", "events", "dead-letters"))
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
