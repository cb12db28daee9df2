// Package opstest gives the tests of operator commands an input topic and a
// database whose positions they set, without running any ingestion.
package opstest

import (
	"errors"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Servers are a fake Kafka and a migrated database.
type Servers struct {
	Settings *config.Settings
	Client   *kgo.Client
	Store    *postgres.Store
	// Log is the one partition of the topic "commands".
	Log position.Log
}

// Start returns servers on which Kafka holds the offsets from start up to, and
// without, end, and the position in Postgres is next.
func Start(t *testing.T, start, next, end int64) Servers {
	t.Helper()
	must := func(errs ...error) {
		t.Helper()
		if err := errors.Join(errs...); err != nil {
			t.Fatal(err)
		}
	}
	cluster, err := devstack.StartFakeKafka(kfake.SeedTopics(1, "commands", "internal"))
	must(err)
	t.Cleanup(cluster.Close)
	s := Servers{Settings: &config.Settings{
		Kafka:    config.Kafka{Group: "auditsink", TransactionTimeout: time.Minute},
		Topics:   config.Topics{Commands: []string{"commands"}, Internal: "internal"},
		Database: config.Database{URL: testenv.Database(t)},
	}}
	s.Client, err = kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...))
	must(err)
	t.Cleanup(s.Client.Close)
	for range end {
		must(s.Client.ProduceSync(t.Context(), &kgo.Record{Topic: "commands"}).FirstErr())
	}
	admin := kadm.NewClient(s.Client)
	deleted, err := admin.DeleteRecords(t.Context(), kadm.OffsetsList{{Topic: "commands", At: start}}.Offsets())
	must(err, deleted.Error())
	topics, err := admin.ListTopics(t.Context(), "commands")
	must(err)
	s.Log = position.Log{Topic: "commands", TopicID: uuid.UUID(topics["commands"].ID)}

	s.Store, err = postgres.Open(t.Context(), s.Settings)
	must(err)
	t.Cleanup(s.Store.Close)
	must(s.Store.Migrate(t.Context()))
	must(s.Store.AddPositions(t.Context(), []position.Position{{Log: s.Log, Next: next, Published: next, LeaderEpoch: -1}}))
	return s
}
