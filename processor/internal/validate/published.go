package validate

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"time"
	"unique"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// published says which of a refill's records became events. It takes two bits
// for each offset, and eight bytes for each event; an own event takes some fifty.
type published struct {
	partitions map[consumer.Partition]*offsetSet
	// events are the sorted digests of those events.
	events []uint64
	// byContent makes the digests cover the content too. That tells a repeat from a
	// conflict whose dead letter is gone. Field rules prevent it, as they alter content.
	byContent bool
	// pending are the digests of the commands that follow the refill. It is nil until it is needed.
	pending map[uint64]bool
	// verifications are those of the own events, by their place on the internal topic.
	verifications map[ownPlace]unique.Handle[string]
}

type ownPlace struct {
	partition int32
	offset    int64
}

// ownEvent reports whether the record of an own event became one, and with which verification.
// Outside a refill p is nil, and knows of none.
func (p *published) ownEvent(e *event.Event) (verification string, found bool) {
	if p == nil {
		return "", false
	}
	handle, found := p.verifications[ownPlace{e.KafkaPartition, e.KafkaOffset}]
	if !found || !p.hasEvent(&e.AuditEventV1) {
		return "", false
	}
	return handle.Value(), true
}

// offsetSet holds the facts of the offsets from a partition's Next up to its RefillTo.
type offsetSet struct {
	position.Partition
	bits []uint8
}

// What the events topic can show of an offset.
const (
	madeEvent uint8 = 1 << iota
	// identifiedByPlace means that the event's id is the record's.
	identifiedByPlace
)

// find returns an offset's set and the place of its facts, or nil if it is not being refilled.
func (p *published) find(topic string, partition int32, offset int64) (set *offsetSet, index, shift int64) {
	set = p.partitions[consumer.Partition{Topic: topic, Number: partition}]
	if set == nil || offset < set.Next || offset >= set.RefillTo() {
		return nil, 0, 0
	}
	n := offset - set.Next
	return set, n / 4, n % 4 * 2
}

func (p *published) has(at event.Coordinates, fact uint8) bool {
	set, index, shift := p.find(at.Topic, at.Partition, at.Offset)
	return set != nil && set.bits[index]>>shift&fact != 0
}

func (p *published) add(e *schemas.AuditEventV1, amended bool) {
	set, index, shift := p.find(e.KafkaTopic, e.KafkaPartition, e.KafkaOffset)
	if set == nil {
		return
	}
	set.bits[index] |= madeEvent << shift
	if e.EventID == set.At(e.KafkaOffset).RecordID.String() {
		set.bits[index] |= identifiedByPlace << shift
	}
	own := e.Origin == schemas.OriginAuditsink
	if own {
		verification, _ := e.Source.Meta.Get(event.VerificationKey)
		p.verifications[ownPlace{e.KafkaPartition, e.KafkaOffset}] = unique.Make(verification)
	}
	p.events = append(p.events, digest(e, p.byContent && !amended && !own))
}

var digestSeed = maphash.MakeSeed()

// digest is equal for an event on the topic and a command that repeats it. Without
// the content, it leaves out all that a field rule or a redaction can make different.
func digest(e *schemas.AuditEventV1, content bool) uint64 {
	var h maphash.Hash
	h.SetSeed(digestSeed)
	maphash.WriteComparable(&h, [...]string{e.EventID, e.Source.ID, e.Action, e.Target.ID})
	maphash.WriteComparable(&h, e.EventTime.UnixMicro())
	if content {
		maphash.WriteComparable(&h, [...]string{e.Source.Type, e.Target.Type, e.Outcome, e.ResultCode, e.Message})
		for _, attributes := range []schemas.Attributes{e.Source.Meta, e.Target.Meta, e.Detail, e.Extra} {
			maphash.WriteComparable(&h, len(attributes))
			for _, a := range attributes {
				maphash.WriteComparable(&h, a)
			}
		}
	}
	return h.Sum64()
}

// hasEvent reports whether a command repeats one of the events.
func (p *published) hasEvent(e *schemas.AuditEventV1) bool {
	_, same := slices.BinarySearch(p.events, digest(e, true))
	_, alike := slices.BinarySearch(p.events, digest(e, false))
	return same || alike
}

// scanPublished reads the events topic from the last batch that Postgres still
// has of these partitions, since all that it has lost was published after that.
func (val *Validator) scanPublished(ctx context.Context, behind []position.Partition) (*published, error) {
	p := &published{partitions: map[consumer.Partition]*offsetSet{}, verifications: map[ownPlace]unique.Handle[string]{}}
	var since time.Time
	for _, part := range behind {
		p.partitions[consumer.Partition{Topic: part.Topic, Number: part.Partition}] = &offsetSet{part, make([]uint8, (part.RefillTo()-part.Next)/4+1)}
		if start := part.AdvancedAt.Add(-topics.ClockSlack); start.After(since) {
			since = start
		}
	}
	letters, err := kadm.NewClient(val.Kafka).ListStartOffsets(ctx, val.Settings.Topics.DeadLetters)
	if err = errors.Join(err, letters.Error()); err != nil {
		return nil, fmt.Errorf("list the dead-letter topic's start offsets: %w", err)
	}
	if !val.Rules.policy.current.Load().HasRules() {
		letters.Each(func(start kadm.ListedOffset) { p.byContent = p.byContent || start.Offset > 0 })
	}
	err = topics.Scan(ctx, val.Kafka, val.Settings.Topics.Events, since, func(r *kgo.Record) error {
		e, err := val.publishedEvent(ctx, r)
		if e == nil {
			return err
		}
		p.add(e, event.Header(r, topics.HeaderAmendedBy) != nil)
		return nil
	})
	slices.Sort(p.events)
	return p, err
}

// publishedEvent decodes a record of the events topic. It returns nil for a
// tombstone, and for a record that someone else wrote.
func (val *Validator) publishedEvent(ctx context.Context, r *kgo.Record) (*schemas.AuditEventV1, error) {
	e := new(schemas.AuditEventV1)
	err := val.Decoder.Event(ctx, r, e)
	refusal, refused := errors.AsType[*schemas.Refusal](err)
	outline, ours := topics.Outline(r)
	switch {
	case err == nil:
		return e, nil
	case refused && (!ours || refusal.Reason != schemas.ReasonUnknownSchema):
		return nil, nil
	}
	// An old event's schema may be gone from the registry. That is harmless if Postgres has not lost the event.
	if refused {
		if stored, err := val.Store.HasEventID(ctx, outline.ID); stored || err != nil {
			return nil, err
		}
	}
	// Passing over our own events would make dead letters of all their records.
	return nil, outage.Of(outage.Registry, fmt.Errorf("read the event at %s/%d/%d: %s", r.Topic, r.Partition, r.Offset, err.Error()))
}

// markRepeats finds the unpublished records that were duplicates of an event
// which Postgres does not have yet. That event comes later in the refill, or
// after it: a failover can lose a batch that never reached Kafka, and whose
// commands another partition has already repeated.
func (val *Validator) markRepeats(ctx context.Context, verdicts []event.Verdict) error {
	p := val.published
	for i := range verdicts {
		v := &verdicts[i]
		if v.Unpublished == nil || v.Event == nil {
			continue
		}
		repeats := p.hasEvent(&v.Event.AuditEventV1)
		if paths := v.Event.Fingerprints.Branches; !repeats && len(paths) > 0 {
			// An earlier release published its events without the names of unions' branches.
			earlier := v.Event.AuditEventV1
			event.RemoveEntries(&earlier, paths)
			repeats = p.hasEvent(&earlier)
		}
		if !repeats && p.pending == nil {
			if err := val.readPending(ctx); err != nil {
				return err
			}
		}
		if repeats || p.pending[digest(&v.Event.AuditEventV1, p.byContent)] && v.Unpublished.Disposition != event.Stored {
			v.Unpublished = &event.Unpublished{Disposition: event.Duplicate}
		}
	}
	return nil
}

// readPending validates the first batch of each partition that is in neither sink.
func (val *Validator) readPending(ctx context.Context) error {
	snapshot, err := val.Snapshot(ctx)
	if err != nil {
		return err
	}
	pending, plain := map[uint64]bool{}, New(val.Dependencies, val.output)
	for _, part := range snapshot.Partitions {
		from, left := max(part.Next, part.Committed), val.Settings.Ingest.BatchRecords
		reader := topics.NewReader(val.Kafka, val.Settings.Ingest.MaxInflatedBytes, part.Topic, part.Partition)
		for part.Topic != val.Internal.Topic && from < part.End && left > 0 {
			records, next, err := reader.Read(ctx, from, part.End)
			if err == nil {
				err = plain.Begin(ctx, val.now, records)
			}
			if err != nil {
				return err
			}
			for _, r := range records {
				e, err := plain.command(ctx, part.At(r.Offset), topics.Original(r), false)
				if err == nil {
					pending[digest(&e.AuditEventV1, val.published.byContent)] = true
				} else if _, refused := errors.AsType[*schemas.Refusal](err); !refused {
					return err
				}
			}
			if next == from {
				break // a producer's open transaction holds the rest back, from us as from the batch that was lost
			}
			from, left = next, left-len(records)
		}
	}
	val.published.pending = pending
	return nil
}
