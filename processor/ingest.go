package processor

import (
	"context"
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/processor/internal/validate"
	"github.com/auditsink/auditsink/sink/topics"
)

// worker is one member of the ingest group, from joining until its first error.
type worker struct {
	*processor
	member    *consumer.Member
	validator *validate.Validator
	output    *topics.Output
	cursors   cursors
	// membership is the start of a commit in the group's current generation.
	// Only the client's group goroutine uses it.
	membership kmsg.OffsetCommitRequest
}

// ingest is the main loop: poll, validate, store, publish.
func (p *processor) ingest(ctx context.Context, name string, loop *monitor.Loop, sizer *consumer.BatchSizer) error {
	w, err := p.newWorker(ctx, name)
	if err != nil {
		return err
	}
	defer w.member.Close()

	var queue []*kgo.Record
	// If a rebalance aborts the Kafka transaction, the batch is in Postgres only.
	// It is then polled and published again, even if ctx has ended.
	for unfinished := false; ctx.Err() == nil || unfinished; {
		if len(queue) == 0 {
			if queue, err = w.next(ctx, sizer.Records(), unfinished); err != nil {
				return err
			}
		}
		if len(queue) == 0 {
			if err := w.markPublished(ctx); err != nil {
				return err
			}
			if unfinished = false; w.member.AssignmentStable() {
				loop.Working()
			}
			continue
		}
		start := time.Now()
		taken, committed, err := w.process(ctx, queue)
		if sizer.Note(len(queue), time.Since(start), err); err != nil {
			return err
		}
		if queue, unfinished = queue[taken:], !committed; committed {
			loop.Working()
		} else {
			queue = nil
		}
	}
	return w.markPublished(ctx)
}

// process takes one batch from the front of the queue through both sinks.
func (w *worker) process(ctx context.Context, queue []*kgo.Record) (taken int, committed bool, err error) {
	ctx, cancel := consumer.BatchContext(ctx)
	defer cancel()
	lap := w.stopwatch()

	b, err := w.newBatch(ctx)
	if err != nil {
		return 0, false, err
	}
	if taken, err = w.fill(ctx, b, queue); err != nil {
		return 0, false, err
	}
	lap("judge") // the released name of this stage in the metrics

	// A crash up to this commit leaves nothing: the records are read again.
	if err := w.save(ctx, b); err != nil {
		return 0, false, err
	}
	lap("store")

	// A crash from here to the next commit leaves the group behind Postgres.
	// The next owner publishes the stored dispositions, and does not validate them again.
	if committed, err = w.publish(ctx, b); err != nil {
		return 0, false, err
	}
	lap("publish")
	return taken, committed, nil
}

func (p *processor) newWorker(ctx context.Context, name string) (*worker, error) {
	output, snapshot, err := p.prepare(ctx)
	if err != nil {
		return nil, err
	}
	w := &worker{processor: p, validator: validate.New(p.validation(), output), output: output}
	w.cursors.incarnation = snapshot.Incarnation
	w.member, err = consumer.Join(ctx, p.settings.Kafka, p.settings.Ingest, p.settings.Kafka.Group, name, output, topics.NewInflater(p.settings.Ingest.MaxInflatedBytes),
		kgo.ConsumeTopics(p.settings.Topics.Inputs()...),
		kgo.OnOffsetsFetched(w.noteGeneration),
		kgo.AdjustFetchOffsetsFn(w.takeOver),
		// By default an offset that is out of range is skipped in silence.
		kgo.ConsumeResetOffset(kgo.NoResetOffset()),
	)
	return w, err
}

func (w *worker) next(ctx context.Context, most int, despiteShutdown bool) ([]*kgo.Record, error) {
	if despiteShutdown {
		ctx = context.WithoutCancel(ctx)
	} else if w.monitor.Paused() {
		// The records wait in Kafka, and the member keeps its partitions.
		time.Sleep(consumer.IdleAfter / 5)
		return nil, nil
	}
	records, err := w.member.Poll(ctx, most, &w.cursors)
	if lost, ok := errors.AsType[*kgo.ErrDataLoss](err); ok {
		return nil, outage.Fatalf("%s/%d: offsets %d to %d were read, and then cut from the log. %s",
			lost.Topic, lost.Partition, lost.ResetTo, lost.ConsumedTo-1, gapAdvice)
	}
	return records, err
}

func (w *worker) stopwatch() func(stage string) {
	last := time.Now()
	return func(stage string) {
		now := time.Now()
		w.monitor.BatchSeconds.WithLabelValues(stage).Observe(now.Sub(last).Seconds())
		last = now
	}
}
