package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
	"golang.org/x/sync/errgroup"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/ops/traffic"
	"github.com/auditsink/auditsink/schemas"
)

const partitions = 8

// The inputs, by their topics. Each is produced once, and read by many groups.
const (
	smallLoad   = "small"
	cleanLoad   = "clean"
	dirtyLoad   = "dirty"
	backlogLoad = "backlog"
)

// furtherLoads are sent after the backlog. There are several because a single one
// would mostly measure the machine's speed in that minute.
var furtherLoads = []string{"further-1", "further-2", "further-3"}

// input is a topic of commands, with the number of each disposition that its records
// must get.
type input struct {
	topic                       string
	events, duplicates, invalid int64
	bytes                       int64 // of the events' values
	rows                        *rows // once auditsink has stored them, if they are needed
}

func (in *input) records() int64 { return in.events + in.duplicates + in.invalid }

func registerCommand(ctx context.Context, registryURL string) (int, error) {
	return register(ctx, registryURL, "commands-value", schemas.CommandV1)
}

func register(ctx context.Context, registryURL, subject, schema string) (int, error) {
	client, err := sr.NewClient(sr.URLs(registryURL))
	if err != nil {
		return 0, err
	}
	id, err := client.RegisterSchema(ctx, subject, sr.Schema{Schema: schema}, -1, -1)
	if err != nil {
		return 0, fmt.Errorf("register %s: %w", subject, err)
	}
	return id, nil
}

// streams describes a load. The backlog spans a year and ends in the middle of
// last month, where the others go on: in a table partition that it has begun.
func (b *bench) streams(topic string) []traffic.Options {
	now := time.Now().UTC()
	end := time.Date(now.Year(), now.Month(), 1, 0, 0, 0, 0, time.UTC)
	middle := end.AddDate(0, 0, -15)
	o := traffic.Options{Count: b.Events, Targets: b.Targets, From: middle, To: end}
	if n := slices.Index(furtherLoads, topic); n >= 0 {
		share := end.Sub(middle) / time.Duration(len(furtherLoads))
		o.From = middle.Add(time.Duration(n) * share)
		o.To = o.From.Add(share)
	}
	switch topic {
	case smallLoad:
		o.Count = b.Small
	case backlogLoad:
		// In two halves over the same span, to generate it on two cores.
		o.Count, o.From, o.To = b.Backlog/2, middle.AddDate(-1, 0, 0), middle
		other := o
		other.Seed, other.Count = 1, b.Backlog-o.Count
		return []traffic.Options{o, other}
	}
	return []traffic.Options{o}
}

func (b *bench) input(ctx context.Context, topic string) (*input, error) {
	if in := b.inputs[topic]; in != nil {
		return in, nil
	}
	log.Printf("producing the %s load", topic)
	if err := b.createTopic(ctx, topic); err != nil {
		return nil, err
	}
	streams := b.streams(topic)
	parts := make([]input, len(streams))
	var group errgroup.Group
	for i, stream := range streams {
		parts[i].topic = topic
		group.Go(func() error { return b.produce(ctx, b.generate(&parts[i], stream)) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	in := &input{topic: topic}
	for _, part := range parts {
		in.events, in.bytes = in.events+part.events, in.bytes+part.bytes
		in.duplicates, in.invalid = in.duplicates+part.duplicates, in.invalid+part.invalid
	}
	b.inputs[topic] = in
	return in, nil
}

// generate yields a stream's records, and counts them in in.
func (b *bench) generate(in *input, stream traffic.Options) iter.Seq2[*kgo.Record, error] {
	return func(yield func(*kgo.Record, error) bool) {
		// A duplicate repeats an event from 0 to 50,000 records back, so that
		// some meet their original in the batch, and most in Postgres.
		var earlier []*kgo.Record
		for cmd := range traffic.Commands(stream) {
			r, err := b.record(in.topic, cmd)
			in.events, in.bytes = in.events+1, in.bytes+int64(len(r.Value))
			if !yield(r, err) {
				return
			}
			if in.topic != dirtyLoad || in.events%50 != 0 {
				continue
			}
			extra := &kgo.Record{Topic: in.topic, Key: r.Key}
			switch in.events % 100 {
			case 0:
				earlier = append(earlier, r)
				original := earlier[len(earlier)-1-int(in.duplicates*7919%499)%len(earlier)]
				extra.Key, extra.Value = original.Key, original.Value
				in.duplicates++
			default:
				extra.Value, err = b.invalidRecord(in.invalid, cmd, r.Value)
				in.invalid++
			}
			if !yield(extra, err) {
				return
			}
		}
	}
}

// invalidRecord cycles through three kinds of bad record, which are refused at
// different stages.
func (b *bench) invalidRecord(n int64, cmd *schemas.CreateAuditLogCommandV1, valid []byte) ([]byte, error) {
	switch n % 3 {
	case 0:
		return []byte(`{"action":"VIEWED","note":"JSON on an Avro topic"}`), nil
	case 1:
		return valid[:len(valid)/2], nil
	}
	cmd.Action = "VEIWED_TWICE"
	return avro.AppendCommand(nil, b.schemaID, cmd)
}

func (b *bench) record(topic string, cmd *schemas.CreateAuditLogCommandV1) (*kgo.Record, error) {
	value, err := avro.AppendCommand(make([]byte, 0, 512), b.schemaID, cmd)
	return &kgo.Record{Topic: topic, Key: []byte(cmd.Target.Type + "/" + *cmd.Target.ID), Value: value}, err
}

func (b *bench) createTopic(ctx context.Context, topic string) error {
	if _, err := b.admin.CreateTopic(ctx, partitions, 1, nil, topic); err != nil {
		return fmt.Errorf("create topic %s: %w", topic, err)
	}
	return nil
}

// produce sends the records, and waits until Kafka has them all.
func (b *bench) produce(ctx context.Context, records iter.Seq2[*kgo.Record, error], more ...kgo.Opt) error {
	client, err := b.client(append([]kgo.Opt{kgo.ProducerLinger(50 * time.Millisecond), kgo.MaxBufferedRecords(50_000)}, more...)...)
	if err != nil {
		return err
	}
	defer client.Close()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var pending sync.WaitGroup
	confirm := func(_ *kgo.Record, err error) {
		if err != nil {
			fail(fmt.Errorf("produce: %w", err))
		}
		pending.Done()
	}
	for r, err := range records {
		if err = errors.Join(err, context.Cause(ctx)); err != nil {
			return err
		}
		pending.Add(1)
		client.Produce(ctx, r, confirm)
	}
	if client.Flush(ctx) == nil {
		pending.Wait()
	}
	return context.Cause(ctx)
}
