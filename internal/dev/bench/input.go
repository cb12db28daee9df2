package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"math/bits"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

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
	decadeLoad  = "decade"
	freshLoad   = "fresh"
	keysLoad    = "keys"
)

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

// stream describes a load. All end with last month, but those for the rules, which pass over old events.
func (b *bench) stream(topic string) traffic.Options {
	now := time.Now().UTC()
	end := time.Date(now.Year(), now.Month(), 1, 0, 0, 0, 0, time.UTC)
	o := traffic.Options{Count: b.Events, Targets: b.Targets, From: end.AddDate(0, 0, -15), To: end}
	switch topic {
	case smallLoad:
		o.Count = b.Small
	case backlogLoad:
		o.Count, o.From = b.Backlog, end.Add(-time.Duration(b.Backlog)*(24*time.Hour/eventsADay))
	case freshLoad:
		o.From, o.To = now.Add(-10*time.Minute), now
	case keysLoad:
		o.Count, o.From, o.To = b.Keys, now.Add(-5*time.Minute), now
	case decadeLoad:
		o.Count, o.From = b.Decade, end.AddDate(-10, 0, 0)
	}
	return o
}

func (b *bench) input(ctx context.Context, topic string) (*input, error) {
	if in := b.inputs[topic]; in != nil {
		return in, nil
	}
	log.Printf("producing the %s load", topic)
	if err := b.createTopic(ctx, topic); err != nil {
		return nil, err
	}
	in := &input{topic: topic}
	if err := b.produce(ctx, b.generate(in, b.stream(topic))); err != nil {
		return nil, err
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
			// These loads are searched, also for services that have one event in 10,000 to 160,000.
			if n := in.events + 1; n%5000 == 0 && (in.topic == backlogLoad || in.topic == decadeLoad) {
				cmd.Service = new(fmt.Sprint("rare-", min(bits.TrailingZeros64(uint64(n/5000)), 5)))
			}
			if in.topic == keysLoad {
				failLogin(cmd, fmt.Sprint("guess-", in.events))
			}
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
