package topics

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

// The headers of a record on the events topic. They spare the latest loop the decoding.
const (
	// headerTarget holds TARGETTYPE/targetId, which picks the partition.
	headerTarget = headerPrefix + "target"
	// headerTime holds the event time, in microseconds since 1970.
	headerTime = headerPrefix + "time"
)

// HeaderAmendedBy marks a record that writes an event's key again, and holds
// the id of the audit event that says who amended it and why.
const HeaderAmendedBy = "auditsink-amended-by"

// batchOverhead is more than a record batch adds to its one record.
const batchOverhead = 256

// Output builds the records of the output topics.
type Output struct {
	names    config.Topics
	schemaID int
	settings map[string]settings
	// smallerTopic is the events topic or the latest topic, whichever takes smaller records.
	smallerTopic string
	eventRoom    int
}

// NewOutput checks the output topics, and learns how large their records may be.
func NewOutput(ctx context.Context, admin *kadm.Client, names config.Topics, schemaID int) (*Output, error) {
	settings, err := describe(ctx, admin, names)
	if err != nil {
		return nil, err
	}
	o := &Output{names: names, schemaID: schemaID, settings: settings, smallerTopic: names.Events}
	if o.room(names.Latest) < o.room(names.Events) {
		o.smallerTopic = names.Latest
	}
	o.eventRoom = o.room(o.smallerTopic)
	return o, nil
}

func (o *Output) maxBatchBytes(topic string) int32 {
	return int32(min(max(o.settings[topic].number("max.message.bytes", 1_000_000), 512), 64<<20))
}

// room is the largest event.Size that a topic takes.
func (o *Output) room(topic string) int { return int(o.maxBatchBytes(topic)) - batchOverhead }

// ProducerOptions returns what a client needs to write these records.
func (o *Output) ProducerOptions() []kgo.Opt {
	return []kgo.Opt{
		kgo.RecordPartitioner(partitioner{o.names.Events}),
		kgo.ProducerBatchMaxBytesFn(o.maxBatchBytes),
	}
}

// Encode sets e.Encoded, or refuses an event that a topic would. This must be
// known before Postgres commits, as there is no refusing it afterwards.
func (o *Output) Encode(e *event.Event) error {
	e.Encoded = avro.AppendEvent(nil, o.schemaID, &e.AuditEventV1)
	const framing = 128 // with the time, and the header of a later amendment
	size := len(e.EventID) + len(headerTarget) + len(e.Target.Type) + len(e.Target.ID) + len(e.Encoded) + framing
	if size > o.eventRoom {
		return schemas.Refuse(schemas.ReasonTooLarge,
			"the enriched event takes %d bytes, and max.message.bytes of topic %s leaves %d", size, o.smallerTopic, o.eventRoom)
	}
	return nil
}

// Event returns an event's record for the events topic.
func (o *Output) Event(e *event.Event) *kgo.Record {
	if e.Encoded == nil && o.Encode(e) != nil && e.Corrected {
		// The amendment has made the event too large for the topic. It fitted
		// before, so it fits again without the corrections and the list of paths.
		for _, f := range slices.Collect(e.Fields) {
			if slices.Contains(e.Redacted, f.Path()) {
				f.Value, f.Null = "", true
				e.Set(f)
			}
		}
		e.Redacted = nil
		e.Encoded = avro.AppendEvent(nil, o.schemaID, &e.AuditEventV1)
	}
	// One allocation holds the key and both headers' values.
	const timeDigits = 20
	text := append(make([]byte, 0, len(e.EventID)+len(e.Target.Type)+1+len(e.Target.ID)+timeDigits), e.EventID...)
	text = append(append(append(text, e.Target.Type...), '/'), e.Target.ID...)
	key, target := text[:len(e.EventID)], text[len(e.EventID):]
	r := &kgo.Record{Topic: o.names.Events, Key: slices.Clip(key), Value: e.Encoded, Headers: []kgo.RecordHeader{
		{Key: headerTarget, Value: slices.Clip(target)},
		{Key: headerTime, Value: strconv.AppendInt(text[len(text):], e.EventTime.UnixMicro(), 10)},
	}}
	if e.AmendedBy != uuid.Nil {
		r.Headers = append(r.Headers, kgo.RecordHeader{Key: HeaderAmendedBy, Value: []byte(e.AmendedBy.String())})
	}
	return r
}

// Outline reads a record of the events topic without decoding it, and reports
// whether it is one of ours.
func Outline(r *kgo.Record) (_ event.Outline, ours bool) {
	id, badID := uuid.ParseBytes(r.Key)
	micros, badTime := strconv.ParseInt(string(event.Header(r, headerTime)), 10, 64)
	target := string(event.Header(r, headerTarget))
	_, binary := avro.Escape(target)
	ours = badID == nil && badTime == nil && strings.Contains(target, "/") && !binary && micros>>maxTimeBits == micros>>63
	return event.Outline{ID: id, Micros: micros, Target: target, Encoded: r.Value}, ours
}

// maxTimeBits keeps the time of a record that someone else wrote to within some
// 4,500 years of 1970, which Postgres can store.
const maxTimeBits = 57

// Latest returns the record that makes an event its target's newest.
func (o *Output) Latest(e event.Outline) *kgo.Record {
	return &kgo.Record{Topic: o.names.Latest, Key: []byte(e.Target), Value: e.Encoded}
}

// HoldsDeadLettersSince reports whether retention has spared every dead letter
// that was published after t. For keep, see DeadLetterReach.
func (o *Output) HoldsDeadLettersSince(t time.Time, keep time.Duration) bool {
	return t.After(o.settings[o.names.DeadLetters].retentionReach(keep))
}

// DeadLetterReach returns the time up to which retention may have removed records
// of the dead-letter topic. Both the topic's retention and auditsink's count; keep
// is the latter, or 0 if there is none.
func DeadLetterReach(ctx context.Context, admin *kadm.Client, topic string, keep time.Duration) (time.Time, error) {
	all, err := readSettings(ctx, admin, topic)
	return all[topic].retentionReach(keep), err
}

func (s settings) retentionReach(keep time.Duration) time.Time {
	now := time.Now()
	if s.number("retention.bytes", -1) >= 0 {
		return now
	}
	var reach int64 // in milliseconds, as retention.ms may not fit a Duration
	if ms := s.number("retention.ms", 0); ms >= 0 {
		reach = max(reach, now.UnixMilli()-ms)
	}
	if keep > 0 {
		reach = max(reach, now.Add(-keep).UnixMilli())
	}
	return time.UnixMilli(reach)
}

// partitioner hashes keys as Kafka's Java client does, except that an event
// goes by its target, so that one entity's events stay together.
type partitioner struct{ eventsTopic string }

func (p partitioner) ForTopic(topic string) kgo.TopicPartitioner {
	byKey := kgo.StickyKeyPartitioner(nil).ForTopic(topic)
	if topic != p.eventsTopic {
		return byKey
	}
	var keyed kgo.Record // the client calls a topic's partitioner one at a time
	return kgo.BasicConsistentPartitioner(func(string) func(*kgo.Record, int) int {
		return func(r *kgo.Record, n int) int {
			keyed.Key = event.Header(r, headerTarget)
			return byKey.Partition(&keyed, n)
		}
	}).ForTopic(topic)
}

// Identity is the same for two output records that publish the same disposition.
func (o *Output) Identity(r *kgo.Record) string {
	if r.Topic == o.names.DeadLetters {
		return "dead letter " + string(event.Header(r, headerRecordID))
	}
	if r.Topic == o.names.Alerts {
		return "alert " + string(r.Key)
	}
	return string(r.Key) + string(event.Header(r, HeaderAmendedBy))
}
