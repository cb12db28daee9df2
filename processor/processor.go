// Package processor runs the consumer loops. Postgres decides each record's
// disposition, and Kafka follows; docs/how-it-works.md states the invariants.
//
// Start reading at ingest.go. This package keeps the two sinks in step; its
// parts under internal/ poll and commit (consumer), check records (validate),
// keep the latest-by-target topic (latest) and relay requests (outbox).
//
// After any failure a loop drops its client and all it knew, and starts again
// from what Postgres and Kafka hold. A failure and a crash are thus repaired
// by the same code.
//
// It is not meant for other programs: it takes types of internal/, and may
// change in any release.
package processor

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/processor/internal/latest"
	"github.com/auditsink/auditsink/processor/internal/outbox"
	"github.com/auditsink/auditsink/processor/internal/validate"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

type processor struct {
	settings *config.Settings
	monitor  *monitor.Monitor
	store    *postgres.Store
	kafka    *kgo.Client // in no group, and in no transaction
	admin    *kadm.Client
	registry *sr.Client
	decoder  *avro.Decoder
	rules    *validate.Rules

	// Set by setUp.
	schemaID int
	internal topics.Internal
	trust    validate.Trust

	// preparing lets one loop refill Postgres while the others wait.
	preparing sync.Mutex
	// awaited is the incarnation for which awaitOpenTransactions has run. preparing guards it.
	awaited position.Incarnation
}

// Run consumes until ctx ends, then finishes its batches and leaves the groups.
// It returns an error only for a fault that waiting will not mend. The jobs alongside
// start once the database and the topics are set up.
func Run(ctx context.Context, s *config.Settings, store *postgres.Store, m *monitor.Monitor, alongside ...func(context.Context) error) error {
	p := &processor{settings: s, store: store, monitor: m}
	var errs [5]error
	p.kafka, errs[0] = connect.Kafka(s.Kafka)
	if p.kafka != nil {
		defer p.kafka.Close()
		p.admin = kadm.NewClient(p.kafka)
	}
	if p.registry, errs[1] = connect.Registry(s.Registry); errs[1] == nil {
		p.decoder, errs[2] = connect.Decoder(s)
	}
	p.rules, errs[3] = validate.LoadRules(s, m)
	p.trust, errs[4] = validate.LoadTrust(s.Ledger)
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}

	startup := m.Loop("setup")
	if err := startup.Retry(ctx, consumer.WithStepTimeout(p.setUp)); err != nil || ctx.Err() != nil {
		return err
	}
	publisher := &latest.Publisher{Settings: s, Store: store, Log: m.Log, Prepare: p.prepare}
	relay := &outbox.Relay{Store: store, Kafka: s.Kafka, Internal: p.internal, Log: m.Log}
	jobs := []func(context.Context) error{
		p.member(config.LatestMember, publisher.Run),
		p.periodic("relay", 250*time.Millisecond, relay.Drain),
		p.periodic("watch", 5*time.Second, p.watch),
		p.followCatalog(m.Loop("catalog")),
	}
	for n := range s.Ingest.Workers {
		jobs = append(jobs, p.member(config.IngestMember(n), p.ingest))
	}
	startup.Working()
	m.Log.Info("started", "instance", s.Kafka.InstanceID, "group", s.Kafka.Group, "topics", s.Topics.Commands)

	err := monitor.Together(ctx, append(jobs, alongside...)...)
	if !errors.Is(err, consumer.ErrReplaced) {
		consumer.Leave(context.WithoutCancel(ctx), p.admin, s, m.Log)
	}
	return err
}

// member returns the job that keeps one member of a consumer group running.
func (p *processor) member(name string, run func(context.Context, string, *monitor.Loop, *consumer.BatchSizer) error) func(context.Context) error {
	loop, sizer := p.monitor.Loop(name), consumer.NewBatchSizer(p.settings)
	return func(ctx context.Context) error {
		return loop.Retry(ctx, func(ctx context.Context) error {
			return stopIfTimeoutRefused(consumer.StopIfReplaced(run(ctx, name, loop, sizer)))
		})
	}
}

func (p *processor) periodic(name string, interval time.Duration, step func(context.Context) error) func(context.Context) error {
	loop := p.monitor.Loop(name)
	return func(ctx context.Context) error { return loop.Every(ctx, interval, consumer.WithStepTimeout(step)) }
}

func (p *processor) validation() validate.Dependencies {
	return validate.Dependencies{
		Settings: p.settings, Store: p.store, Kafka: p.kafka, Decoder: p.decoder, Rules: p.rules, Internal: p.internal, Trust: p.trust, Snapshot: p.snapshot,
	}
}

func (p *processor) snapshot(ctx context.Context) (*position.Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, consumer.StepTimeout)
	defer cancel()
	return position.Take(ctx, p.admin, p.store, p.settings.Kafka.Group, p.settings.Topics.Inputs())
}

// watch measures the lag. It also notices an outage that idle consumers, who
// just see no records, would not, and a set-up that has changed under us.
func (p *processor) watch(ctx context.Context) error {
	if err := p.confirmBinding(ctx); err != nil {
		return err
	}
	snapshot, err := p.snapshot(ctx)
	if err != nil {
		return fmt.Errorf("measure the lag: %w", err)
	}
	for _, part := range snapshot.Partitions {
		p.monitor.Lag.WithLabelValues(part.Topic, strconv.Itoa(int(part.Partition))).Set(float64(part.Lag()))
	}
	return nil
}
