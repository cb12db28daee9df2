package processor

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// refill gives Postgres back the dispositions that it lost, from the input topics,
// and publishes nothing. Instances that refill side by side are kept apart by
// the positions, like any writers.
//
// The catalogue may have changed since, so the output topics are the authority:
// what the dead-letter topic holds was refused, and the rest was not.
func (p *processor) refill(ctx context.Context, output *topics.Output, incarnation position.Incarnation, behind []position.Partition) error {
	j := p.newJudge(output)
	j.refusedBefore = map[uuid.UUID]*schemas.Refusal{}
	err := topics.Scan(ctx, p.kafka, p.settings.Topics.DeadLetters, time.Time{}, func(r *kgo.Record) error {
		if id, refusal := topics.ParseDeadLetter(r); refusal != nil {
			j.refusedBefore[id] = refusal
		}
		return nil
	})
	if err != nil {
		return err
	}
	// The internal topic goes last, as its requests refer to the others' records.
	for _, internal := range []bool{false, true} {
		for _, part := range behind {
			if (part.Topic == p.settings.Topics.Internal) != internal {
				continue
			}
			p.monitor.Log.Warn("refilling Postgres, which is behind the group", "partition", part.String(), "from", part.Next, "to", part.RefillTo())
			for part.Next < part.RefillTo() {
				if part.Next, err = p.refillBatch(ctx, &j, incarnation, part); err != nil {
					return err
				}
			}
		}
	}
	p.monitor.Log.Info("refilled Postgres")
	return nil
}

func (p *processor) refillBatch(ctx context.Context, j *judge, incarnation position.Incarnation, part position.Partition) (next int64, err error) {
	step, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	records, next, err := topics.FetchCommands(step, p.kafka, p.settings.Ingest.MaxInflatedBytes, part.Topic, part.Partition, part.Next, part.RefillTo())
	if err != nil {
		return 0, err
	}
	b := postgres.Batch{Incarnation: incarnation, Time: event.Now()}
	if err := j.begin(step, b.Time, records); err != nil {
		return 0, err
	}
	for _, r := range records {
		if j.full() {
			next = r.Offset
			break
		}
		if b.Verdicts, err = j.appendVerdict(step, b.Verdicts, part.At(r.Offset), r); err != nil {
			return 0, err
		}
	}
	if err := j.settleDoubts(ctx, b.Verdicts); err != nil {
		return 0, err
	}
	if err := p.undoFailedRetries(ctx, b.Verdicts); err != nil {
		return 0, err
	}
	b.Advances = []postgres.Advance{{Log: part.Log, From: part.Next, To: next, LeaderEpoch: -1, Published: next}}
	if err := bounded(func(ctx context.Context) error { return p.store.Write(ctx, &b) })(ctx); err != nil {
		return 0, err
	}
	p.monitor.Refilled.Add(float64(len(b.Verdicts)))
	return next, nil
}

// undoFailedRetries lets a retry land only if its event is on the events topic,
// since the dead-letter topic does not say how a retry ended.
func (p *processor) undoFailedRetries(ctx context.Context, verdicts []event.Verdict) error {
	unseen := map[string]bool{}
	for i := range verdicts {
		if v := &verdicts[i]; v.IsRetry() && v.Event != nil {
			unseen[v.Event.EventID] = true
		}
	}
	if len(unseen) == 0 {
		return nil
	}
	err := topics.Scan(ctx, p.kafka, p.settings.Topics.Events, time.Time{}, func(r *kgo.Record) error {
		delete(unseen, string(r.Key))
		return nil
	})
	for i := range verdicts {
		if v := &verdicts[i]; v.IsRetry() && v.Event != nil && unseen[v.Event.EventID] {
			v.Event = nil // which leaves the dead letter's own refusal
		}
	}
	return err
}
