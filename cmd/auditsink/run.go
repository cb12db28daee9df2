package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/evidence/seal"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/redact"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/ops/alerts"
	"github.com/auditsink/auditsink/internal/ops/notify"
	"github.com/auditsink/auditsink/internal/ops/status"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/read/api"
	"github.com/auditsink/auditsink/processor"
	"github.com/auditsink/auditsink/sink/counts"
	"github.com/auditsink/auditsink/sink/layout"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

type runCmd struct{}

func (runCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) error {
	// A reload that is asked for while starting must not end the process.
	signal.Ignore(syscall.SIGHUP)

	tuneGC(s)

	store, err := postgres.Open(ctx, s)
	if err != nil {
		return err
	}
	defer store.Close()

	m := monitor.New(log)
	m.Registry.MustRegister(status.Collector(store))
	kafka, err := connect.Kafka(s.Kafka)
	if err != nil {
		return err
	}
	defer kafka.Close()

	jobs := []func(context.Context) error{layout.Job(store, m), counts.Job(store, m), wordindex.Follower().Job(store, m)}
	jobs = append(jobs, recordSettings(s, store, m))
	var sealer *seal.Sealer
	if s.Ledger.SigningKeyFile == "" {
		log.Warn("no signing key: events are hashed, but nothing is signed, so `auditsink verify` cannot vouch for them. " +
			"Run `auditsink keygen FILE`, and set AUDITSINK_SIGNING_KEY_FILE")
	} else {
		if sealer, err = seal.New(s, store, kafka, log); err != nil {
			return err
		}
		defer sealer.Finish(ctx)
		jobs = append(jobs, sealer.Job(m))
	}

	stamping, err := stamp.Jobs(s, store, m)
	if err != nil {
		return err
	}
	jobs = append(jobs, stamping...)

	cosigning, err := witness.Jobs(s, store, m)
	if err != nil {
		return err
	}
	jobs = append(jobs, cosigning...)

	lifecycle, err := lifecycleJobs(s, store, kafka, m)
	if err != nil {
		return err
	}
	jobs = append(jobs, lifecycle...)

	syncing, err := lake.Jobs(ctx, s, store, m)
	if err != nil {
		return err
	}
	jobs = append(jobs, syncing...)

	notifying, err := notify.Jobs(s, store, m)
	if err != nil {
		return err
	}
	jobs = append(jobs, notifying...)

	alerting, err := alerts.Job(s, store, kafka, m)
	if err != nil {
		return err
	}
	jobs = append(jobs, alerting)

	server, err := api.New(ctx, s, kafka, m)
	if err != nil {
		return err
	}
	defer server.Close()

	err = monitor.Together(ctx,
		serveHTTP(s, server, m),
		func(ctx context.Context) error { return processor.Run(ctx, s, store, m, jobs...) },
	)
	if err == nil {
		log.Info("stopped")
	}
	return err
}

// recordSettings returns the job that records a change of settings. The instance is not ready until it has.
func recordSettings(s *config.Settings, store *postgres.Store, m *monitor.Monitor) func(context.Context) error {
	loop := m.Loop("settings")
	return func(ctx context.Context) error {
		defer loop.Working()
		return loop.Retry(ctx, func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
			defer cancel()
			return store.SaveSettings(ctx, s)
		})
	}
}

// tuneGC lets the heap grow to a size that follows from the batches
// before garbage is collected. Go's default, twice what is live, collects
// several times a batch. GOGC or GOMEMLIMIT overrides this.
func tuneGC(s *config.Settings) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	const base, perBatchByte = 64 << 20, 11
	debug.SetGCPercent(400)
	limit := base + int64(s.Ingest.Workers)*int64(s.Ingest.BatchBytes)*perBatchByte
	if s.Lake.URL != "" {
		limit += lakeMemory
	}
	debug.SetMemoryLimit(limit)
}

// lifecycleJobs returns the jobs of holds and of erasure, and those of the archive and of retention where they are on.
func lifecycleJobs(s *config.Settings, store *postgres.Store, kafka *kgo.Client, m *monitor.Monitor) ([]func(context.Context) error, error) {
	archiving, err := archive.Jobs(s, store, m)
	if err != nil {
		return nil, err
	}
	retaining, err := retention.Jobs(s, store, kafka, m)
	return slices.Concat(archiving, retaining, retention.CarryOverJobs(s, store, m), redact.Jobs(s, store, kafka, m)), err
}
