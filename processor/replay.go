package processor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/processor/internal/validate"
	"github.com/auditsink/auditsink/sink/topics"
)

// storedRecords returns the output records of dispositions that are in Postgres, and
// when the first of them was stored.
func (p *processor) storedRecords(ctx context.Context, output *topics.Output, log position.Log, from, to int64) (records []*kgo.Record, since time.Time, err error) {
	events, letters, err := p.store.StoredDispositions(ctx, log, from, to)
	if err == nil {
		err = p.checkStored(ctx, output, events, letters)
	}
	if err != nil {
		return nil, since, err
	}
	since = time.Now()
	note := func(r *kgo.Record, stored time.Time) {
		records = append(records, r)
		if stored.Before(since) {
			since = stored
		}
	}
	var alerts []*kgo.Record
	for _, e := range events {
		note(output.Event(e), e.IngestedAt)
		alerts = output.AppendAlert(alerts, e)
	}
	for _, letter := range letters {
		note(output.DeadLetter(letter), letter.RefusedAt)
	}
	records, err = p.withAlerts(ctx, records, alerts)
	return records, since, err
}

// checkStored keeps what was edited or made up in Postgres off the topics. An event waits, since it
// would be lost if it were passed over. A dead letter goes out as a pointer to its row.
func (p *processor) checkStored(ctx context.Context, output *topics.Output, events []*event.Event, letters []*event.DeadLetter) error {
	unknown, err := p.store.NotInLedger(ctx, p.trust.Ledger, p.trust.Instances, events)
	if err != nil {
		return err
	}
	if len(unknown) > 0 {
		return outage.Of(outage.Postgres, fmt.Errorf("event %s is not published, as no trusted key has signed it as Postgres has it: run `auditsink verify`, "+
			"and put its row back; if an instance stored it with another key or none, see --trusted-keys and `auditsink ledger adopt`", unknown[0].ID))
	}
	validator := validate.New(p.validation(), output)
	for _, letter := range letters {
		if genuine, err := validator.MayPublish(ctx, letter); err != nil {
			return err
		} else if !genuine {
			p.monitor.Log.Error("a dead letter is published without its bytes, which neither a signature nor the input topic confirms",
				"topic", letter.Topic, "partition", letter.Partition, "offset", letter.Offset)
			letter.Form = event.FormWithheld
		}
	}
	return nil
}

// resume returns the offset that a partition's new owner reads from.
//
// As a rule that is the group's offset, and dispositions stored beyond it are
// published as their records come by again. Where the group's offset or those
// records are gone, the dispositions are published here instead.
func (p *processor) resume(ctx context.Context, output *topics.Output, part position.Partition, snapshot *position.Snapshot) (int64, error) {
	// The group assigns no owner to a log that was re-created or cut, so the
	// owner of the internal topic publishes what such logs still lack.
	if part.Topic == p.settings.Topics.Internal && part.Partition == 0 {
		for _, retired := range snapshot.Retired {
			if err := p.publishMissing(ctx, output, retired); err != nil {
				return 0, err
			}
		}
	}
	if part.Committed >= part.Published && part.Committed >= part.Start {
		return part.Committed, nil
	}
	return part.Next, p.publishMissing(ctx, output, part.Position)
}

// publishMissing publishes the dispositions that are stored and not marked as
// published, unless the output topics already have them.
// It needs no transaction: after a crash it looks again.
func (p *processor) publishMissing(ctx context.Context, output *topics.Output, pos position.Position) error {
	if pos.Published == pos.Next {
		return nil
	}
	records, since, err := p.storedRecords(ctx, output, pos.Log, pos.Published, pos.Next)
	if err != nil {
		return err
	}
	missing, written := map[string]bool{}, map[string]bool{}
	for _, r := range records {
		missing[output.Identity(r)], written[r.Topic] = true, true
	}
	for topic := range written {
		err := topics.Scan(ctx, p.kafka, topic, since.Add(-topics.ClockSlack), func(r *kgo.Record) error {
			delete(missing, output.Identity(r))
			return nil
		})
		if err != nil {
			return err
		}
	}
	records = slices.DeleteFunc(records, func(r *kgo.Record) bool { return !missing[output.Identity(r)] })
	return consumer.WithStepTimeout(func(ctx context.Context) error {
		if err := consumer.ProduceOnce(ctx, p.settings.Kafka, records, output.ProducerOptions()...); err != nil {
			return err
		}
		p.monitor.Replayed.Add(float64(len(records)))
		return p.store.MarkPublished(ctx, pos.Log, pos.Next)
	})(ctx)
}
