package postgres_test

import (
	"context"
	"log/slog"
	"runtime/debug"
	"runtime/metrics"
	"runtime/pprof"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/evidence/seal"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// BenchmarkVerify checks a sealed log. In a CPU profile, -tagfocus=verify
// leaves out the writing.
func BenchmarkVerify(b *testing.B) {
	store, settings := postgres.SigningStore(b)
	var events int64
	for batch := range postgres.BankBatches(b) {
		postgres.TimeWrite(b, store, batch)
		events += int64(len(batch))
	}
	options := verify.Options{Keys: sealAll(b, store, settings), Meter: progress.Start()}
	options.Meter.Stop()

	peak := watchMemory()
	pprof.SetGoroutineLabels(pprof.WithLabels(b.Context(), pprof.Labels("phase", "verify")))
	for b.Loop() {
		report, err := verify.Database(b.Context(), store, options)
		if err != nil || report.Problems > 0 || report.Events != events || report.Unsealed > 0 {
			b.Fatalf("got %+v, %v", report, err)
		}
	}
	b.ReportMetric(float64(events)*float64(b.N)/b.Elapsed().Seconds(), "events/s")
	b.ReportMetric(float64(peak())/(1<<20), "peak-MiB")
}

func sealAll(b *testing.B, store *postgres.Store, s *config.Settings) ledger.Keys {
	client, err := kgo.NewClient(kgo.SeedBrokers(testenv.Kafka(b)...))
	postgres.Must(b, err)
	defer client.Close()
	s.Topics.Checkpoints, s.Ledger.Heartbeat = "checkpoints", time.Hour
	_, err = kadm.NewClient(client).CreateTopic(b.Context(), 1, -1, nil, s.Topics.Checkpoints)
	postgres.Must(b, err)
	log := slog.New(slog.DiscardHandler)
	sealer, err := seal.New(s, store, client, log)
	postgres.Must(b, err)
	ctx, stop := context.WithCancel(b.Context())
	postgres.Must(b, monitor.Together(ctx, sealer.Job(monitor.New(log)), func(context.Context) error {
		defer stop()
		return bundle.AwaitSeal(ctx, store)
	}))
	return sealer.Trusted()
}

// watchMemory samples what Go holds of the system's memory, until the function
// that it returns is asked for the peak.
func watchMemory() (peak func() uint64) {
	debug.FreeOSMemory()
	result := make(chan uint64)
	go func() {
		samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
		for most := uint64(0); ; {
			metrics.Read(samples)
			most = max(most, samples[0].Value.Uint64()-samples[1].Value.Uint64())
			select {
			case result <- most:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	return func() uint64 { return <-result }
}
