package main

import (
	"context"
	"errors"
	"fmt"
	"sort"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/auditsink/auditsink/internal/ops/traffic"
)

const (
	// warmUpPeriod is sent before what is measured, while the broker compiles its code for transactions.
	warmUpPeriod = 30 * time.Second
	// linger is the default of Kafka's Java producer.
	linger       = 5 * time.Millisecond
	positionPoll = 5 * time.Millisecond
)

// positionSample is how far each partition was stored at a moment.
type positionSample struct {
	at   time.Time
	next [partitions]int64
}

// firstSeen returns when a record was first stored. The last sighting has them all.
func firstSeen(samples []positionSample, partition int32, offset int64) time.Time {
	return samples[sort.Search(len(samples), func(i int) bool { return samples[i].next[partition] > offset })].at
}

func (b *bench) latency(ctx context.Context) error {
	if err := b.warmUp(ctx); err != nil {
		return err
	}
	return b.onFresh(ctx, func(d *deployment) error { return d.measureLatency(ctx) })
}

func (d *deployment) measureLatency(ctx context.Context) error {
	topic, err := d.consumeEmpty(ctx)
	if err != nil {
		return err
	}
	span, interval := warmUpPeriod+d.LatencyFor, time.Second/time.Duration(d.Rate)
	var records []*kgo.Record
	var ids []string
	for cmd := range traffic.Commands(traffic.Options{Count: int(span / interval), Targets: d.Targets, From: time.Now(), To: time.Now().Add(span)}) {
		r, err := d.record(topic, cmd)
		if err != nil {
			return err
		}
		records, ids = append(records, r), append(ids, *cmd.EventID)
	}
	published := make(map[string]time.Time, len(ids))
	for _, id := range ids {
		published[id] = time.Time{}
	}

	start, samples, err := d.pace(ctx, topic, records, func(ctx context.Context) error { return d.watchEvents(ctx, published) })
	if err != nil {
		return err
	}

	// Time runs from when a record is due, so a stalled producer hides nothing.
	due := func(i int) time.Time { return start.Add(time.Duration(i) * interval) }
	var inSQL, onTopic []float64
	for i := int(warmUpPeriod / interval); i < len(records); i++ {
		inSQL = append(inSQL, millis(firstSeen(samples, records[i].Partition, records[i].Offset).Sub(due(i))))
		onTopic = append(onTopic, millis(published[ids[i]].Sub(due(i))))
	}
	delays := table{Columns: []string{"Milliseconds from produce to visible", "p50", "p99", "Max"}}
	delays.add("in SQL", percentile(inSQL, 50), percentile(inSQL, 99), percentile(inSQL, 100))
	delays.add("on the events topic", percentile(onTopic, 50), percentile(onTopic, 99), percentile(onTopic, 100))
	at := fmt.Sprintf(", p99 at %s a second", number(float64(d.Rate)))
	return d.report(section{Name: "Latency", Tables: []table{delays}, Targets: []target{
		under("Visible in SQL"+at, percentile(inSQL, 99), 150, " ms"),
		under("Visible on the events topic"+at, percentile(onTopic, 99), 150, " ms"),
	}, Notes: []string{fmt.Sprintf("Every event of %s, after a lead-in of %s. The figures include the producer's linger of %s. "+
		"SQL is seen by polling, every %s, the positions that commit with the rows; the topic by a read_committed consumer.",
		d.LatencyFor, warmUpPeriod, linger, positionPoll)}})
}

// pace produces the records at the benchmark's rate while watch runs. It returns when it began, and
// how they were stored.
func (d *deployment) pace(ctx context.Context, topic string, records []*kgo.Record, watch func(context.Context) error) (start time.Time, samples []positionSample, err error) {
	start, interval := time.Now(), time.Second/time.Duration(d.Rate)
	limited, cancel := context.WithTimeoutCause(ctx, time.Duration(len(records))*interval+3*time.Minute, errors.New("the events have not all arrived"))
	defer cancel()
	group, running := errgroup.WithContext(limited)
	group.Go(func() error {
		return d.produce(running, func(yield func(*kgo.Record, error) bool) {
			for i, r := range records {
				if wait := time.Until(start.Add(time.Duration(i) * interval)); wait > 0 {
					time.Sleep(max(wait, time.Millisecond))
				}
				if !yield(r, nil) {
					return
				}
			}
		}, kgo.ProducerLinger(linger))
	})
	group.Go(func() (err error) {
		samples, err = d.watchPositions(running, topic, int64(len(records)))
		return err
	})
	group.Go(func() error { return watch(running) })
	if err := group.Wait(); err != nil {
		return start, nil, err
	}
	return start, samples, d.expectRows(ctx, "audit.events", topic, int64(len(records)))
}

func (d *deployment) watchPositions(ctx context.Context, topic string, records int64) (samples []positionSample, err error) {
	err = await(ctx, positionPoll, d.exited, func(ctx context.Context) (bool, error) {
		var numbers, offsets []int64
		err := d.conn.QueryRow(ctx, "SELECT array_agg(kafka_partition), array_agg(next_offset) FROM audit.positions WHERE kafka_topic = $1", topic).
			Scan(&numbers, &offsets)
		s, stored := positionSample{at: time.Now()}, int64(0)
		for i, partition := range numbers {
			s.next[partition], stored = offsets[i], stored+offsets[i]
		}
		samples = append(samples, s)
		return stored >= records, err
	})
	return samples, err
}

// watchEvents fills in when each id shows on the events topic.
func (d *deployment) watchEvents(ctx context.Context, published map[string]time.Time) error {
	client, err := d.client(kgo.ConsumeTopics(d.eventsTopic()), kgo.FetchIsolationLevel(kgo.ReadCommitted()))
	if err != nil {
		return err
	}
	defer client.Close()
	for missing := len(published); missing > 0; {
		fetches := client.PollFetches(ctx)
		now := time.Now()
		if err := fetches.Err(); err != nil {
			return fmt.Errorf("read the events topic: %w", errors.Join(err, context.Cause(ctx)))
		}
		for r := range fetches.RecordsAll() {
			if at, awaited := published[string(r.Key)]; awaited && at.IsZero() {
				published[string(r.Key)] = now
				missing--
			}
		}
	}
	return nil
}
