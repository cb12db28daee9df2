package processor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// batch is what one Postgres transaction and one Kafka transaction cover.
type batch struct {
	postgres.Batch
	// stored is each log's next offset in Postgres when the batch began.
	stored map[position.Log]int64
	spans  map[consumer.Partition]*span
}

// span is a batch's share of one partition. Its offsets below stored have
// their dispositions already, and only need publishing.
type span struct {
	cursor
	stored      int64
	end         int64
	leaderEpoch int32
}

func (w *worker) newBatch(ctx context.Context) (*batch, error) {
	positions, incarnation, err := w.store.Positions(ctx)
	if err != nil {
		return nil, err
	}
	if err := w.cursors.checkIncarnation(incarnation); err != nil {
		return nil, err
	}
	b := &batch{
		Batch:  postgres.Batch{Incarnation: incarnation, Time: event.Now()},
		stored: make(map[position.Log]int64, len(positions)),
		spans:  map[consumer.Partition]*span{},
	}
	for _, p := range positions {
		b.stored[p.Log] = p.Next
	}
	return b, nil
}

// fill validates records from the queue until the batch is full, and returns how
// many it took. A small record can decode to a large event, so the size is
// counted again here.
func (w *worker) fill(ctx context.Context, b *batch, queue []*kgo.Record) (taken int, err error) {
	if err := w.validator.Begin(ctx, b.Time, queue); err != nil {
		return 0, err
	}
	b.Verdicts = make([]event.Verdict, 0, len(queue))
	for ; taken < len(queue) && !w.validator.Full(); taken++ {
		r := queue[taken]
		s, err := w.spanOf(b, r)
		if err != nil {
			return 0, err
		}
		if r.Offset < s.end {
			continue // fetched again after a rebalance
		}
		s.end, s.leaderEpoch = r.Offset+1, r.LeaderEpoch
		if r.Offset < s.stored || r.Attrs.IsControl() {
			continue
		}
		if b.Verdicts, err = w.validator.AppendVerdict(ctx, b.Verdicts, s.At(r.Offset), topics.Original(r)); err != nil {
			return 0, err
		}
	}
	return taken, nil
}

func (w *worker) spanOf(b *batch, r *kgo.Record) (*span, error) {
	key := consumer.Partition{Topic: r.Topic, Number: r.Partition}
	if s := b.spans[key]; s != nil {
		return s, nil
	}
	c := w.cursors.get(key)
	stored, saved := b.stored[c.Log]
	if !saved || stored < c.published {
		return nil, outage.Of(outage.Postgres, fmt.Errorf("%s/%d: %w", r.Topic, r.Partition, errBehind))
	}
	b.spans[key] = &span{cursor: c, stored: stored, end: c.published, leaderEpoch: -1}
	return b.spans[key], nil
}

// save commits the batch's new dispositions to Postgres.
func (w *worker) save(ctx context.Context, b *batch) error {
	for _, s := range b.spans {
		if s.end > s.stored {
			b.Advances = append(b.Advances, postgres.Advance{
				Log: s.Log, From: s.stored, To: s.end, LeaderEpoch: s.leaderEpoch, Published: s.published,
			})
		}
	}
	if len(b.Advances) == 0 {
		return nil
	}
	if err := w.store.Write(ctx, &b.Batch); err != nil {
		return err
	}
	w.count(b.Verdicts)
	return nil
}

// count puts a stored batch into the metrics and the log. The log gets
// coordinates and reasons, and never a record's content.
func (p *processor) count(verdicts []event.Verdict) {
	dispositions, refusals := map[event.Disposition]int{}, map[schemas.Reason][]event.Coordinates{}
	for i := range verdicts {
		if v := &verdicts[i]; v.Disposition == event.Refused {
			refusals[v.Refusal.Reason] = append(refusals[v.Refusal.Reason], v.At)
		} else {
			dispositions[v.Disposition]++
		}
	}
	for disposition, n := range dispositions {
		p.monitor.Records.WithLabelValues(string(disposition), "").Add(float64(n))
	}
	for reason, at := range refusals {
		p.monitor.Records.WithLabelValues(string(event.Refused), string(reason)).Add(float64(len(at)))
		p.monitor.Log.Warn("dead letters", "reason", reason, "count", len(at),
			"topic", at[0].Topic, "partition", at[0].Partition, "offset", at[0].Offset)
	}
}

// publish commits the batch's dispositions and the group's offsets to Kafka.
func (w *worker) publish(ctx context.Context, b *batch) (committed bool, err error) {
	records := make([]*kgo.Record, 0, len(b.Verdicts))
	for _, s := range b.spans {
		if to := min(s.stored, s.end); s.published < to {
			replay, _, err := w.storedRecords(ctx, w.output, s.Log, s.published, to)
			if err != nil {
				return false, err
			}
			records = append(records, replay...)
		}
	}
	replayed := len(records)
	var alerts []*kgo.Record
	for i := range b.Verdicts {
		switch v := &b.Verdicts[i]; {
		case v.Disposition == event.Stored:
			records, alerts = append(records, w.output.Event(v.Event)), w.output.AppendAlert(alerts, v.Event)
			if v.Amended != nil {
				records = append(records, w.output.Event(v.Amended))
			}
		case v.Disposition == event.Refused && !v.IsRetry():
			records = append(records, w.output.DeadLetter(v.DeadLetter(b.Time)))
		}
	}
	if records, err = w.withAlerts(ctx, records, alerts); err != nil {
		return false, err
	}

	// A failover may have lost the batch since it was stored. See failover.go.
	stillStored := func(ctx context.Context) error { return w.store.CheckIncarnation(ctx, b.Incarnation) }
	if committed, err = w.member.Commit(kgo.PreTxnCommitFnContext(ctx, b.setOffsets), records, stillStored); !committed {
		return false, err
	}
	for key, s := range b.spans {
		w.cursors.advance(key, s.Log, s.end)
	}
	w.monitor.Replayed.Add(float64(replayed))
	now := time.Now()
	for i := range b.Verdicts {
		w.monitor.Delay.Observe(max(0, now.Sub(b.Verdicts[i].Record.Timestamp).Seconds()))
	}
	return true, nil
}

// setOffsets makes a commit cover this batch exactly. The client would commit
// all that was polled, which may be more.
func (b *batch) setOffsets(request *kmsg.TxnOffsetCommitRequest) error {
	var kept []kmsg.TxnOffsetCommitRequestTopic
	uncovered := len(b.spans)
	for _, topic := range request.Topics {
		polled := topic.Partitions
		topic.Partitions = nil
		for _, p := range polled {
			if s := b.spans[consumer.Partition{Topic: topic.Topic, Number: p.Partition}]; s != nil {
				p.Offset, p.LeaderEpoch, p.Metadata = s.end, s.leaderEpoch, new(s.CommitMark())
				topic.Partitions = append(topic.Partitions, p)
				uncovered--
			}
		}
		if len(topic.Partitions) > 0 {
			kept = append(kept, topic)
		}
	}
	request.Topics = kept
	if uncovered > 0 {
		return errors.New("the client no longer has all of the batch's partitions")
	}
	return nil
}
