package reconcile

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

const (
	// maxClockSkew is how far the clocks of producers and instances may differ before
	// readEvents misses events, and resolveUnmatched has to scan the whole topic.
	maxClockSkew = 15 * time.Minute
	// maxUnmatched bounds the memory that a badly damaged topic takes.
	maxUnmatched = 250_000
)

// splitRecordID returns the record id of a log's offset 0, and the offset.
func splitRecordID(id uuid.UUID) (log uuid.UUID, offset int64) {
	copy(log[:10], id[:])
	return log, int64(binary.BigEndian.Uint64(id[8:]) & (1<<48 - 1))
}

func (p *pass) readDeadLetters(ctx context.Context) error {
	byLog := map[uuid.UUID]*span{}
	for _, s := range p.spans {
		byLog[s.At(0).RecordID] = s
	}
	topic, oldest := p.Settings.Topics.DeadLetters, map[int32]time.Time{}
	starts, err := p.scan(ctx, "Reading the dead-letter topic", topic, time.Time{}, func(r *kgo.Record) error {
		if _, seen := oldest[r.Partition]; !seen {
			oldest[r.Partition] = r.Timestamp
		}
		if id, refusal := topics.ParseDeadLetter(r); refusal != nil {
			log, offset := splitRecordID(id)
			if t := byLog[log].at(offset); t != nil {
				t.add(deadLetterRecord)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return p.findDeadLetterCutoff(ctx, starts, oldest)
}

// readEvents starts where the window's first event should be, since the events
// topic holds years and the input days.
func (p *pass) readEvents(ctx context.Context) error {
	var e schemas.AuditEventV1
	_, err := p.scan(ctx, "Reading the events topic", p.Settings.Topics.Events, p.earliest.Add(-maxClockSkew), func(r *kgo.Record) error {
		if isAmendment(r) {
			return nil // If compaction has removed the original, resolveUnmatched counts this one.
		}
		if err := p.Decoder.Event(ctx, r, &e); err != nil {
			return outageOnly(err)
		}
		t := p.byPartition[topicPartition{e.KafkaTopic, e.KafkaPartition}].at(e.KafkaOffset)
		id, err := uuid.Parse(e.EventID)
		if t != nil && err == nil && (!t.has(reused) || t.id == checksum(id)) {
			t.id = checksum(id)
			t.add(eventRecord)
		}
		return nil
	})
	return err
}

// unmatchedEvent is an event whose row and record were not found at the same offset.
type unmatchedEvent struct {
	at      []*offsetState
	records int
	amended bool
}

// isAmendment reports whether a record republishes an event after a redaction, a
// correction or a voiding.
func isAmendment(r *kgo.Record) bool { return event.Header(r, topics.HeaderAmendedBy) != nil }

func (p *pass) addUnmatched(id uuid.UUID, t *offsetState) {
	if p.unmatched[id] == nil {
		p.unmatched[id] = new(unmatchedEvent)
	}
	p.unmatched[id].at = append(p.unmatched[id].at, t)
}

// resolveUnmatched scans the whole events topic for the unmatched events by id, and
// flags those that are missing or repeated.
func (p *pass) resolveUnmatched(ctx context.Context) error {
	if len(p.unmatched) == 0 {
		return nil
	}
	var e schemas.AuditEventV1
	_, err := p.scan(ctx, "Looking for missing events", p.Settings.Topics.Events, time.Time{}, func(r *kgo.Record) error {
		id, err := uuid.ParseBytes(r.Key)
		if err != nil || p.unmatched[id] == nil {
			return nil
		}
		// A tombstone, or anything else under its key, is not the event.
		if err := p.Decoder.Event(ctx, r, &e); err != nil || e.EventID != id.String() {
			return outageOnly(err)
		}
		if isAmendment(r) {
			p.unmatched[id].amended = true
		} else {
			p.unmatched[id].records++
		}
		return nil
	})
	p.markUnmatched()
	return err
}

// markUnmatched flags the unmatched events by how many records the scan found
// for each, and then forgets them.
func (p *pass) markUnmatched() {
	for _, s := range p.unmatched {
		for _, t := range s.at {
			switch {
			case s.records == 0 && !s.amended && !p.unpublished[t]:
				t.add(eventLost)
			case s.records > 1:
				t.twice |= eventRecord
			}
		}
	}
	clear(p.unmatched)
}

// scan reads a topic up to its present end, from a time on or, given the zero
// time, from its start. It returns the offset at which each partition began.
func (p *pass) scan(ctx context.Context, step, topic string, since time.Time, fn func(*kgo.Record) error) (map[int32]int64, error) {
	starts, err := p.offsets(ctx, topic, since)
	if err != nil {
		return nil, err
	}
	listing, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	ends, err := kadm.NewClient(p.Kafka).ListEndOffsets(listing, topic)
	if err = errors.Join(err, ends.Error()); err != nil {
		return nil, fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	var total int64
	for partition, start := range starts {
		total += ends[topic][partition].Offset - start
	}
	p.Meter.Step(p.label+step, total)
	for partition, start := range starts {
		skip := func(_, to int64) { starts[partition] = to }
		if err := p.read(ctx, topic, partition, start, ends[topic][partition].Offset, skip, fn); err != nil {
			return nil, err
		}
	}
	return starts, nil
}

func (p *pass) offsets(ctx context.Context, topic string, since time.Time) (map[int32]int64, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	var listed kadm.ListedOffsets
	var err error
	if admin := kadm.NewClient(p.Kafka); since.UnixMilli() <= 0 {
		listed, err = admin.ListStartOffsets(ctx, topic)
	} else {
		listed, err = admin.ListOffsetsAfterMilli(ctx, since.UnixMilli(), topic)
	}
	if err = errors.Join(err, listed.Error()); err != nil {
		return nil, fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	offsets := map[int32]int64{}
	listed.Each(func(o kadm.ListedOffset) { offsets[o.Partition] = o.Offset })
	return offsets, nil
}

// read calls fn with the committed records between two offsets, and skip with
// the offsets that retention removes before it gets to them.
func (p *pass) read(ctx context.Context, topic string, partition int32, from, to int64, skip func(from, to int64), fn func(*kgo.Record) error) error {
	limit := topics.NoLimit
	if slices.Contains(p.Settings.Topics.Inputs(), topic) {
		limit = p.Settings.Ingest.MaxInflatedBytes
	}
	reader := topics.NewReader(p.Kafka, limit, topic, partition)
	for from < to {
		step, cancel := context.WithTimeout(ctx, stepTimeout)
		records, next, err := reader.Read(step, from, to)
		cancel()
		if errors.Is(err, kerr.OffsetOutOfRange) {
			if starts, _ := p.offsets(ctx, topic, time.Time{}); starts[partition] > from {
				next, err = min(to, starts[partition]), nil
				skip(from, next)
			}
		}
		if err != nil {
			return err
		}
		for _, r := range records {
			if err := fn(r); err != nil {
				return err
			}
		}
		p.Meter.Add(next - from)
		from = next
	}
	return nil
}
