// Package processor runs the consumer loops. Postgres decides each record's
// disposition, and Kafka follows; docs/how-it-works.md states the invariants.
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
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// stepTimeout ends a step whose connection has gone silent.
const stepTimeout = 25 * time.Second

type processor struct {
	settings *config.Settings
	monitor  *monitor.Monitor
	store    *postgres.Store
	kafka    *kgo.Client // in no group, and in no transaction
	admin    *kadm.Client
	registry *sr.Client
	decoder  *avro.Decoder
	catalogs *catalogs

	// Set by setUp.
	schemaID int
	internal topics.Internal

	// preparing lets one loop refill Postgres while the others wait.
	preparing sync.Mutex
}

// Run consumes until ctx ends, then finishes its batches and leaves the groups.
// It returns an error only for what waiting cannot mend. The jobs alongside
// start once the database and the topics are set up.
func Run(ctx context.Context, s *config.Settings, store *postgres.Store, m *monitor.Monitor, alongside ...func(context.Context) error) error {
	p := &processor{settings: s, store: store, monitor: m}
	var errs [4]error
	p.kafka, errs[0] = connect.Kafka(s.Kafka)
	if p.kafka != nil {
		defer p.kafka.Close()
		p.admin = kadm.NewClient(p.kafka)
	}
	if p.registry, errs[1] = connect.Registry(s.Registry); errs[1] == nil {
		p.decoder, errs[2] = connect.Decoder(s)
	}
	p.catalogs, errs[3] = loadCatalogs(s, m)
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}

	startup := m.Loop("setup")
	if err := startup.Retry(ctx, bounded(p.setUp)); err != nil || ctx.Err() != nil {
		return err
	}
	jobs := []func(context.Context) error{
		p.consumer(config.LatestMember, p.latest),
		p.periodic("relay", 250*time.Millisecond, p.relay),
		p.periodic("watch", 5*time.Second, p.watch),
		p.keepCatalogs(m.Loop("catalog")),
	}
	for n := range s.Ingest.Workers {
		jobs = append(jobs, p.consumer(config.IngestMember(n), p.ingest))
	}
	startup.Working()
	m.Log.Info("started", "instance", s.Kafka.InstanceID, "group", s.Kafka.Group, "topics", s.Topics.Commands)

	err := monitor.Together(ctx, append(jobs, alongside...)...)
	if !errors.Is(err, errReplaced) {
		p.leave(context.WithoutCancel(ctx))
	}
	return err
}

func (p *processor) consumer(name string, run func(context.Context, string, *monitor.Loop, *stride) error) func(context.Context) error {
	loop, stride := p.monitor.Loop(name), p.newStride()
	return func(ctx context.Context) error {
		return loop.Retry(ctx, func(ctx context.Context) error { return replaced(run(ctx, name, loop, stride)) })
	}
}

func (p *processor) periodic(name string, interval time.Duration, step func(context.Context) error) func(context.Context) error {
	loop := p.monitor.Loop(name)
	return func(ctx context.Context) error { return loop.Every(ctx, interval, bounded(step)) }
}

func bounded(step func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		defer cancel()
		return step(ctx)
	}
}

func (p *processor) setUp(ctx context.Context) (err error) {
	s := p.settings
	if s.Database.Migrate {
		// A migration may take longer than a step.
		err = p.store.Migrate(context.WithoutCancel(ctx))
	} else {
		err = p.store.CheckSchema(ctx)
	}
	if err != nil {
		return err
	}
	p.internal.Topic = s.Topics.Internal
	if p.internal.Key, err = p.store.InternalKey(ctx); err != nil {
		return err
	}
	if err := topics.Ensure(ctx, p.admin, s.Topics); err != nil {
		return err
	}
	p.schemaID, err = topics.EventSchemaID(ctx, p.registry, s.Topics, s.Registry.Register)
	return err
}

func (p *processor) snapshot(ctx context.Context) (*position.Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return position.Take(ctx, p.admin, p.store, p.settings.Kafka.Group, p.settings.Topics.Inputs())
}

// watch measures the lag. It also notices an outage that idle consumers, who
// just see no records, would not.
func (p *processor) watch(ctx context.Context) error {
	snapshot, err := p.snapshot(ctx)
	if err != nil {
		return fmt.Errorf("measure the lag: %w", err)
	}
	for _, part := range snapshot.Partitions {
		p.monitor.Lag.WithLabelValues(part.Topic, strconv.Itoa(int(part.Partition))).Set(float64(part.Lag()))
	}
	return nil
}

// relay moves the outbox to the internal topic.
func (p *processor) relay(ctx context.Context) error {
	for {
		sent, err := p.store.DrainOutbox(ctx, func(requests [][]byte) ([][]byte, error) { return p.sendRequests(ctx, requests) })
		if err != nil || sent == 0 {
			return err
		}
	}
}

// sendRequests returns the requests that are too large for the topic. One of
// those fails its neighbours too, so it is found by halving.
func (p *processor) sendRequests(ctx context.Context, requests [][]byte) (tooLarge [][]byte, err error) {
	records := make([]*kgo.Record, len(requests))
	for i, request := range requests {
		records[i] = p.internal.Record(request)
	}
	var opts []kgo.Opt
	if len(records) == 1 {
		opts = append(opts, kgo.ProducerBatchMaxBytes(64<<20)) // so that the topic's limit decides
	}
	err = p.produceOnce(ctx, records, opts...)
	if !errors.Is(err, kerr.MessageTooLarge) && !errors.Is(err, kerr.RecordListTooLarge) {
		return nil, err
	}
	if len(requests) == 1 {
		p.monitor.Log.Error("a request is too large for the internal topic, and waits in audit.outbox: raise the topic's max.message.bytes",
			"topic", p.internal.Topic, "bytes", len(requests[0]))
		return [][]byte{requests[0]}, nil
	}
	first, err := p.sendRequests(ctx, requests[:len(requests)/2])
	if err != nil {
		return nil, err
	}
	second, err := p.sendRequests(ctx, requests[len(requests)/2:])
	return append(first, second...), err
}

// produceOnce writes outside a transaction, with a client of its own, so that
// nothing of a failed try is delivered later.
func (p *processor) produceOnce(ctx context.Context, records []*kgo.Record, opts ...kgo.Opt) error {
	client, err := connect.Kafka(p.settings.Kafka, opts...)
	if err != nil {
		return err
	}
	defer client.Close()
	return outage.Of(outage.Kafka, topics.Produce(ctx, client, records))
}
