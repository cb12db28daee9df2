package validate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// NewForRefill returns a validator for the records whose dispositions Postgres
// has lost. The catalogue may have changed since, so the output topics decide:
// a record is a dead letter if that topic has it, and an event if that one has.
func NewForRefill(ctx context.Context, d Dependencies, output *topics.Output, behind []position.Partition) (*Validator, error) {
	val := New(d, output)
	val.refusedBefore = map[uuid.UUID]*schemas.Refusal{}
	err := topics.Scan(ctx, d.Kafka, d.Settings.Topics.DeadLetters, time.Time{}, func(r *kgo.Record) error {
		if id, refusal := topics.ParseDeadLetter(r); refusal != nil {
			val.refusedBefore[id] = refusal
		}
		return nil
	})
	if err == nil {
		val.published, err = val.scanPublished(ctx, behind)
	}
	return val, err
}

// AsFirstRead returns a record of a refill as it was first read. One that was
// refused unread stays unread, even if today's limit or release could read it.
func (val *Validator) AsFirstRead(at event.Coordinates, r *kgo.Record) *kgo.Record {
	if refusal := val.refusedBefore[at.RecordID]; refusal != nil && refusedUnread(refusal) {
		return topics.Placeholder(r)
	}
	return val.original(at, r)
}

// original is topics.Original, except for a record whose event has its place as its
// id. Earlier releases ignored a signature that was fed back, which would now give it another id.
func (val *Validator) original(at event.Coordinates, r *kgo.Record) *kgo.Record {
	if val.published != nil && val.published.has(at, identifiedByPlace) {
		return r
	}
	return topics.Original(r)
}

// refill validates a command that the dead-letter topic does not have.
func (val *Validator) refill(ctx context.Context, v *event.Verdict) (err error) {
	if val.published.has(v.At, madeEvent) {
		v.Event, err = val.command(ctx, v.At, v.Record, true)
		if refusal, refused := errors.AsType[*schemas.Refusal](err); refused {
			// The refusal is not wrapped, as it must not make a dead letter: a retry would publish the event again.
			return outage.Of(outage.Registry, fmt.Errorf("%s/%d/%d is an event on the topic, and cannot be read again (%s): "+
				"put back the schema, permission or setting that it was read with", v.At.Topic, v.At.Partition, v.At.Offset, refusal.Error()))
		}
		return err
	}
	// It was a duplicate, or its dead letter has expired from the topic, or
	// retention has removed its event.
	val.dateLostLetter(v)
	v.Unpublished = &event.Unpublished{Disposition: event.Refused}
	if topics.Unread(v.Record) {
		return val.refuseOverInflateLimit(v.At, false)
	}
	v.Event, err = val.command(ctx, v.At, v.Record, false)
	today, refused := errors.AsType[*schemas.Refusal](err)
	if err != nil && !refused {
		return err
	}
	if today = cmp.Or(today, val.pendingOrigins[v.At.RecordID].refusal); today != nil {
		// Whatever today's rules say of it, it may repeat an event.
		if v.Event, err = val.command(ctx, v.At, v.Record, true); err != nil {
			return err
		}
		if t := v.Event.EventTime; checkTime(t, val.now, &val.Settings.Ingest) != nil && (t.Year() <= 1970 || t.After(val.now)) {
			return today // no event has such a time, and Postgres would get a partition for it
		}
	}
	val.markUnpublished(v, today, "Retry it to store it")
	return nil
}

// dateLostLetter reports whether the dead-letter topic would still have the record's letter. If
// not, a letter that is dated today would seem to be missing there, so it gets the record's time.
func (val *Validator) dateLostLetter(v *event.Verdict) (lettersKept bool) {
	lettersKept = val.output.HoldsDeadLettersSince(v.Record.Timestamp, val.Settings.Retention.Keep.Duration)
	if !lettersKept && v.Record.Timestamp.Before(val.now) {
		v.RefusedAt = v.Record.Timestamp
	}
	return lettersKept
}

// markUnpublished says what becomes of a verdict's event, which neither output topic has, if its id
// is new. today is the refusal by today's rules, if any.
func (val *Validator) markUnpublished(v *event.Verdict, today *schemas.Refusal, advice string) {
	keep, lettersKept := val.Settings.Retention.Keep.Duration, val.dateLostLetter(v)
	v.Unpublished = &event.Unpublished{Disposition: event.Refused, Refusal: cmp.Or(today, schemas.Refuse(schemas.ReasonRefusedBefore,
		"the events topic has no event of it, so it was refused when it first came; Postgres has since lost that dead letter, and its topic has too. %s", advice))}
	if keep > 0 && v.Event.EventTime.Before(val.now.Add(-keep)) && (today == nil || lettersKept) {
		// Its event may be gone from the topic. Retention will remove it again.
		v.Unpublished = &event.Unpublished{Disposition: event.Stored}
	}
}

// FinishRefill decides those of a refill's verdicts that only the events topic can.
func (val *Validator) FinishRefill(ctx context.Context, verdicts []event.Verdict) error {
	if err := val.resolveOriginChecks(ctx, verdicts); err != nil {
		return err
	}
	if err := val.markRepeats(ctx, verdicts); err != nil {
		return err
	}
	return val.undoFailedRetries(ctx, verdicts)
}

// pendingOriginCheck is a refusal by today's producers file of a record that is
// being refilled. The file may have allowed the record when it first came.
type pendingOriginCheck struct {
	refusal        *schemas.Refusal
	acceptedBefore bool
}

var errAllFound = errors.New("the scan has found all that it looked for")

// resolveOriginChecks looks for the records with a pending check on the events
// topic. One that is there keeps its event, with the origin that it had then.
func (val *Validator) resolveOriginChecks(ctx context.Context, verdicts []event.Verdict) error {
	open, since := map[string][]*event.Verdict{}, time.Now()
	for i := range verdicts {
		if v := &verdicts[i]; v.Event != nil && val.pendingOrigins[v.At.RecordID].refusal != nil {
			open[v.Event.EventID] = append(open[v.Event.EventID], v)
			if v.Record.Timestamp.Before(since) {
				since = v.Record.Timestamp
			}
		}
	}
	if len(open) == 0 {
		return nil
	}
	err := topics.Scan(ctx, val.Kafka, val.Settings.Topics.Events, since.Add(-topics.ClockSlack), func(r *kgo.Record) error {
		waiting := open[string(r.Key)]
		if waiting == nil {
			return nil
		}
		published, err := val.publishedEvent(ctx, r)
		if published == nil {
			return err
		}
		for _, v := range waiting {
			if published.KafkaTopic == v.At.Topic && published.KafkaPartition == v.At.Partition && published.KafkaOffset == v.At.Offset {
				v.Event.Origin = published.Origin
				delete(val.pendingOrigins, v.At.RecordID)
			}
		}
		if delete(open, string(r.Key)); len(open) == 0 {
			return errAllFound
		}
		return nil
	})
	if err != nil && !errors.Is(err, errAllFound) {
		return err
	}
	for i := range verdicts {
		v := &verdicts[i]
		if d := val.pendingOrigins[v.At.RecordID]; d.refusal != nil && !d.acceptedBefore {
			v.Event, v.Refusal = nil, d.refusal
		}
	}
	return nil
}

// undoFailedRetries lets a retry land only if its event is on the events topic,
// since the dead-letter topic does not say how a retry ended.
func (val *Validator) undoFailedRetries(ctx context.Context, verdicts []event.Verdict) error {
	unseen := map[string]bool{}
	for i := range verdicts {
		if v := &verdicts[i]; v.IsRetry() && v.Event != nil {
			unseen[v.Event.EventID] = true
		}
	}
	if len(unseen) == 0 {
		return nil
	}
	err := topics.Scan(ctx, val.Kafka, val.Settings.Topics.Events, time.Time{}, func(r *kgo.Record) error {
		delete(unseen, string(r.Key))
		return nil
	})
	for i := range verdicts {
		if v := &verdicts[i]; v.IsRetry() && v.Event != nil && unseen[v.Event.EventID] {
			v.Event = nil // the verdict still has the dead letter's earlier refusal
		}
	}
	return err
}
