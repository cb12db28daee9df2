package reconcile

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// span is the part of one partition that lies in the current window.
type span struct {
	postgres.Range
	states []offsetState
}

// at returns an offset's state, or nil if it lies outside the span.
func (s *span) at(offset int64) *offsetState {
	if s == nil || offset < s.From || offset >= s.To {
		return nil
	}
	return &s.states[offset-s.From]
}

type topicPartition struct {
	topic     string
	partition int32
}

// pass reconciles one window.
type pass struct {
	*Job
	label       string
	ranges      []postgres.Range
	spans       []*span
	byPartition map[topicPartition]*span
	size        int64

	// earliest is the lowest timestamp in the input.
	earliest time.Time
	// deadLetterCutoff is the time up to which retention may have removed records from
	// the dead-letter topic.
	deadLetterCutoff time.Time
	// unpublished holds the dead letters whose retry made an event that may not be on
	// the events topic yet.
	unpublished map[*offsetState]bool
	unmatched   map[uuid.UUID]*unmatchedEvent
	repeats     []repeat
}

func newPass(j *Job, ranges []postgres.Range, states []offsetState) *pass {
	p := &pass{
		Job: j, ranges: ranges, earliest: time.Now(),
		byPartition: map[topicPartition]*span{}, unpublished: map[*offsetState]bool{}, unmatched: map[uuid.UUID]*unmatchedEvent{},
	}
	for _, r := range ranges {
		s := &span{r, states[p.size:][:r.To-r.From]}
		p.spans, p.byPartition[topicPartition{r.Topic, r.Partition}] = append(p.spans, s), s
		p.size += r.To - r.From
		for _, retired := range j.retiredLogs(r.Log) {
			for offset := r.From; offset < min(r.To, retired.Next); offset++ {
				s.at(offset).add(reused)
			}
		}
	}
	return p
}

func (p *pass) readInput(ctx context.Context) error {
	p.Meter.Step(p.label+"Reading the input", p.size)
	for _, s := range p.spans {
		skip := func(from, to int64) {
			for offset := from; offset < to; offset++ {
				s.at(offset).add(removed)
			}
		}
		err := p.read(ctx, s.Topic, s.Partition, s.From, s.To, skip, func(r *kgo.Record) error {
			t := s.at(r.Offset)
			t.add(input)
			if r.Timestamp.Before(p.earliest) {
				p.earliest = r.Timestamp
			}
			if p.beforeDeadLetterCutoff(r.Timestamp) {
				t.add(mayHaveExpired)
			}
			if request := p.request(r); request != nil && request.Event == nil {
				t.add(retryRequest)
			}
			if !t.has(reused) {
				return nil
			}
			e, err := p.identify(ctx, s.Log, r)
			t.id = checksum(e.ID)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// request returns the request in a record of the internal topic, and nil for any other.
func (p *pass) request(r *kgo.Record) (request *event.Request) {
	if r.Topic != p.Settings.Topics.Internal || json.Unmarshal(r.Value, &request) != nil {
		return nil
	}
	return request
}

// identify returns the event that a record would make, with a zero id if it would make none.
// An event records its topic's name but not the topic's id, so at a reused offset only the
// event id tells this log's event from the retired log's.
func (p *pass) identify(ctx context.Context, log position.Log, r *kgo.Record) (*event.Event, error) {
	e := new(event.Event)
	at, header := log.At(r.Offset), p.Settings.Ingest.IdempotencyHeader
	if request := p.request(r); request != nil && request.Event != nil {
		e.AuditEventV1 = *request.Event
		e.Identify(at)
		return e, nil
	}
	if err := p.Decoder.Command(ctx, r, &e.AuditEventV1); err != nil {
		return e, outageOnly(err)
	}
	proof := p.Producers.Prove(topics.Original(r), e.Service, header)
	// The refusal is ignored: the producers file may have accepted this record when it
	// was ingested.
	_ = p.Producers.Establish(&e.AuditEventV1, r.Topic, proof)
	err := e.IdentifyCommand(at, r, header, proof.Digest)
	return e, outageOnly(err)
}

// outageOnly returns nil for a refusal, and any other error of the decoder as an
// outage of the registry.
func outageOnly(err error) error {
	if _, refused := errors.AsType[*schemas.Refusal](err); refused {
		return nil
	}
	return outage.Of(outage.Registry, err)
}

func (p *pass) readPostgres(ctx context.Context) error {
	p.Meter.Step(p.label+"Reading Postgres", p.size)
	return p.Store.EachDisposition(ctx, p.ranges, func(row *postgres.DispositionRow) error {
		p.Meter.Add(1)
		t := p.spans[row.Range].at(row.Offset)
		if t == nil {
			return nil // its columns contradict its record id, so its record has no disposition
		}
		p.markRow(t, row)
		if len(p.unmatched) < maxUnmatched && len(p.repeats) < maxUnmatched {
			return nil
		}
		defer p.Meter.Step(p.label+"Reading Postgres", 0)
		if len(p.repeats) >= maxUnmatched {
			return p.checkRepeats(ctx)
		}
		return p.resolveUnmatched(ctx)
	})
}

// markRow flags what a row says about its offset. The topics have been read, so
// an event that they did not show at this offset is noted as unmatched.
func (p *pass) markRow(t *offsetState, row *postgres.DispositionRow) {
	if row.Orphan {
		t.add(orphan)
	}
	if row.Contradicted {
		t.add(contradicted)
	}
	if row.Disposition == event.Duplicate || row.Disposition == event.Refused && row.EventID != uuid.Nil && !row.Landed {
		p.repeats = append(p.repeats, repeat{row.Range, row.Offset, row.EventID})
	}
	same := t.id == checksum(row.EventID)
	switch row.Disposition {
	case event.Refused:
		p.markDeadLetterRow(t, row)
	case event.Duplicate:
		// Of two equal records, a refill may store the one as the event that was
		// first published as the duplicate. The event's record then names this
		// offset.
		if t.add(duplicateRow); same && t.has(eventRecord) {
			t.add(swappedWithDuplicate)
			p.addUnmatched(row.EventID, t)
		}
	case event.Stored:
		if t.has(reused) && !same {
			if p.fromUnknownLog(p.spans[row.Range], row.Offset, row.EventID) {
				t.add(contradicted)
			}
			break
		}
		if t.add(eventRow); !same || !t.has(eventRecord) {
			p.addUnmatched(row.EventID, t)
		}
	}
}

func (p *pass) markDeadLetterRow(t *offsetState, row *postgres.DispositionRow) {
	t.add(deadLetterRow)
	if p.beforeDeadLetterCutoff(row.RefusedAt) {
		t.add(mayHaveExpired)
	}
	if !row.Landed {
		return
	}
	t.add(retrySucceeded)
	// The event is published in the batch that consumes the retry request, so it may
	// be missing while that request is not yet published.
	log, offset := splitRecordID(row.Retry)
	if slices.ContainsFunc(p.snapshot.Partitions, func(part position.Partition) bool {
		return part.At(0).RecordID == log && offset >= part.Resume()
	}) {
		p.unpublished[t] = true
	}
}
