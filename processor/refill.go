package processor

import (
	"context"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/processor/internal/validate"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// refill gives Postgres back the dispositions that it lost, from the input topics,
// and publishes nothing. Instances that refill side by side are kept apart by
// the positions, like any writers.
func (p *processor) refill(ctx context.Context, output *topics.Output, incarnation position.Incarnation, behind []position.Partition) error {
	validator, err := validate.NewForRefill(ctx, p.validation(), output, behind)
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
			reader := topics.NewReader(p.kafka, p.settings.Ingest.MaxInflatedBytes, part.Topic, part.Partition)
			for part.Next < part.RefillTo() {
				if part.Next, err = p.refillBatch(ctx, validator, reader, incarnation, part); err != nil {
					return err
				}
			}
		}
	}
	p.monitor.Log.Info("refilled Postgres")
	return nil
}

func (p *processor) refillBatch(ctx context.Context, validator *validate.Validator, reader *topics.Reader, incarnation position.Incarnation, part position.Partition) (next int64, err error) {
	reading, cancel := context.WithTimeout(ctx, consumer.StepTimeout)
	defer cancel()
	records, next, err := reader.Read(reading, part.Next, part.RefillTo())
	if err != nil {
		return 0, err
	}
	// Inflating may have taken any time, so validating has a time-out of its own.
	step, cancel := context.WithTimeout(ctx, consumer.StepTimeout)
	defer cancel()
	b := postgres.Batch{Incarnation: incarnation, Time: event.Now()}
	if err := validator.Begin(step, b.Time, records); err != nil {
		return 0, err
	}
	for _, r := range records {
		if validator.Full() {
			next = r.Offset
			break
		}
		at := part.At(r.Offset)
		if b.Verdicts, err = validator.AppendVerdict(step, b.Verdicts, at, validator.AsFirstRead(at, r)); err != nil {
			return 0, err
		}
	}
	if err := validator.FinishRefill(ctx, b.Verdicts); err != nil {
		return 0, err
	}
	b.Advances = []postgres.Advance{{Log: part.Log, From: part.Next, To: next, LeaderEpoch: -1, Published: next, Refill: true}}
	if err := consumer.WithStepTimeout(func(ctx context.Context) error { return p.store.Write(ctx, &b) })(ctx); err != nil {
		return 0, err
	}
	p.warnOfLostReasons(b.Verdicts)
	p.monitor.Refilled.Add(float64(len(b.Verdicts)))
	return next, nil
}

// warnOfLostReasons announces the refilled records that neither output topic accounts for.
func (p *processor) warnOfLostReasons(verdicts []event.Verdict) {
	unaccounted := map[event.Disposition][]event.Coordinates{}
	for i := range verdicts {
		if v := &verdicts[i]; v.Unpublished != nil && v.Disposition != event.Duplicate {
			unaccounted[v.Disposition] = append(unaccounted[v.Disposition], v.At)
		}
	}
	for disposition, at := range unaccounted {
		p.monitor.Log.Warn("refilled records that the output topics no longer account for", "stored_as", disposition, "count", len(at),
			"topic", at[0].Topic, "partition", at[0].Partition, "offset", at[0].Offset)
	}
}
