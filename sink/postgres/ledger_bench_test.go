package postgres

import (
	"encoding/json"
	"flag"
	"iter"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/ops/traffic"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

var (
	benchEvents = flag.Int("events", 500_000, "how many events the ledger's benchmarks store")
	benchBatch  = flag.Int("batch", 10_000, "how many of them go into one transaction")
)

// Must ends a benchmark on an error.
func Must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// SigningStore returns a new, migrated store with a new key.
func SigningStore(b *testing.B) (*Store, *config.Settings) {
	s := &config.Settings{Database: config.Database{URL: testenv.Database(b)}}
	s.Ledger.SigningKeyFile = filepath.Join(b.TempDir(), "key")
	_, err := ledger.GenerateKey(s.Ledger.SigningKeyFile, "bench")
	Must(b, err)
	signer, err := ledger.LoadSigner(s.Ledger.SigningKeyFile)
	Must(b, err)
	store, err := Open(b.Context(), s)
	Must(b, err)
	b.Cleanup(store.Close)
	Must(b, store.Migrate(b.Context()))
	store.SignWith(signer)
	return store, s
}

// BankBatches yields a week of bank traffic, ready to be written.
func BankBatches(b *testing.B) iter.Seq[[]event.Verdict] {
	from := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	return func(yield func([]event.Verdict) bool) {
		var batch []event.Verdict
		n := 0
		for command := range traffic.Commands(traffic.Options{Count: *benchEvents, Targets: *benchEvents / 20, From: from, To: from.AddDate(0, 0, 7)}) {
			// A command's fields have the same names in an event.
			e := new(event.Event)
			text, err := json.Marshal(command)
			Must(b, err)
			Must(b, json.Unmarshal(text, &e.AuditEventV1))
			e.Origin = schemas.OriginUnverified
			e.ID, e.IngestedAt, e.Category, e.Severity = uuid.MustParse(e.EventID), e.EventTime, "change", "info"
			e.KafkaTopic, e.KafkaOffset, e.SchemaID, e.Fingerprints = "audit.commands.v1", int64(n), 1, event.NewFingerprints(&e.AuditEventV1)
			batch = append(batch, event.Verdict{Event: e})
			if n++; len(batch) == *benchBatch || n == *benchEvents {
				if !yield(batch) {
					return
				}
				batch = nil
			}
		}
	}
}

// TimeWrite stores a batch, and returns how long that took.
func TimeWrite(b *testing.B, store *Store, verdicts []event.Verdict) time.Duration {
	_, incarnation, err := store.Positions(b.Context())
	Must(b, err)
	for _, v := range verdicts {
		v.Event.Salt = nil
	}
	start := time.Now()
	Must(b, store.Write(b.Context(), &Batch{Incarnation: incarnation, Verdicts: verdicts, Time: start}))
	return time.Since(start)
}

// BenchmarkLedgerCost writes each batch to two databases, which take turns to
// go first, so that whatever else the machine does falls on both alike.
func BenchmarkLedgerCost(b *testing.B) {
	var with, without time.Duration
	var ratios []float64
	for range b.N {
		full, _ := SigningStore(b)
		bare, _ := SigningStore(b)
		// With no entries there is no salt, statement or signature either.
		bare.saltAndHash = func([]*event.Event) ledger.Entries { return nil }
		_, err := bare.pool.Exec(b.Context(), `DROP INDEX audit.events_by_batch`)
		Must(b, err)
		stores := []*Store{full, bare}
		for batch := range BankBatches(b) {
			took := map[*Store]time.Duration{}
			for _, store := range stores {
				took[store] = TimeWrite(b, store, batch)
			}
			slices.Reverse(stores)
			with, without = with+took[full], without+took[bare]
			ratios = append(ratios, took[bare].Seconds()/took[full].Seconds())
		}
	}
	slices.Sort(ratios)
	events := float64(b.N * *benchEvents)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(events/with.Seconds(), "events/s-with")
	b.ReportMetric(events/without.Seconds(), "events/s-without")
	b.ReportMetric(100*(1-without.Seconds()/with.Seconds()), "%-cost")
	b.ReportMetric(100*(1-ratios[len(ratios)/2]), "%-cost-median-round")
}
