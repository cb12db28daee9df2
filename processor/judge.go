package processor

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// slowRequestsPerBatch bounds the retries and redaction orders of a batch. Their
// records are small, but each takes round trips to Postgres, and may hold an event.
const slowRequestsPerBatch = 200

// judge turns records into verdicts, one batch at a time.
type judge struct {
	p      *processor
	output *topics.Output
	// refusedBefore is set during a refill, and holds what was published as
	// a dead letter.
	refusedBefore map[uuid.UUID]*schemas.Refusal

	// Of the current batch:
	now       time.Time
	policy    *protect.Policy
	producers *origin.Producers
	doubts    map[uuid.UUID]doubt
	size      int
	retried   map[uuid.UUID]bool
	// snapshot is taken when reread first needs it.
	snapshot *position.Snapshot
	// What reread fetched last.
	fetched    []*kgo.Record
	fetchedLog position.Log
}

func (p *processor) newJudge(output *topics.Output) judge { return judge{p: p, output: output} }

// begin starts a batch that will be taken from records.
func (j *judge) begin(ctx context.Context, now time.Time, records []*kgo.Record) error {
	commands, requests := make([]*kgo.Record, 0, len(records)), false
	for _, r := range records {
		switch {
		case r.Attrs.IsControl():
		case r.Topic == j.p.internal.Topic:
			requests = true
		default:
			commands = append(commands, r)
		}
	}
	if requests {
		// An operator who edits the catalogue and retries at once means the new one.
		j.p.catalogs.reload(false)
	} else {
		j.fetched = nil
	}
	j.policy, j.producers = j.p.catalogs.policy.current.Load(), j.p.catalogs.producers.current.Load()
	j.snapshot = nil
	j.now, j.size, j.retried, j.doubts = now, 0, map[uuid.UUID]bool{}, map[uuid.UUID]doubt{}
	return outage.Of(outage.Registry, j.p.decoder.Prefetch(ctx, commands))
}

// full reports whether the batch's verdicts take all the memory it may have.
func (j *judge) full() bool { return j.size >= j.p.settings.Ingest.BatchBytes }

// appendVerdict judges a record. An error is an outage: a record's own fault
// is in its verdict.
func (j *judge) appendVerdict(ctx context.Context, verdicts []event.Verdict, at event.Coordinates, r *kgo.Record) ([]event.Verdict, error) {
	v := event.Verdict{At: at, Record: r}
	var err error
	switch {
	case j.refusedBefore[at.RecordID] != nil:
		err = j.refusedBefore[at.RecordID]
	case r.Topic == j.p.internal.Topic:
		err = j.request(ctx, &v)
	default:
		v.Event, err = j.command(ctx, at, r, j.refilling() && j.output.HoldsDeadLettersSince(r.Timestamp, j.p.settings.Retention.Keep.Duration))
	}
	if refusal, ok := errors.AsType[*schemas.Refusal](err); ok {
		v.Event, v.Refusal = nil, refusal
	} else if err != nil {
		return nil, err
	}
	switch {
	case v.Event != nil:
		j.size += len(v.Event.Encoded)
	case v.Refusal != nil:
		j.size += event.Size(v.Record)
	default:
		return verdicts, nil // a request that needs nothing done
	}
	j.shield(ctx, &v)
	return append(verdicts, v), nil
}

func (j *judge) refilling() bool { return j.refusedBefore != nil }

// command makes an event of a producer's record. One that was accepted before
// is spared the checks whose result changes with time.
func (j *judge) command(ctx context.Context, at event.Coordinates, r *kgo.Record, acceptedBefore bool) (*event.Event, error) {
	if topics.Unread(r) {
		return nil, j.refuseUnread(at, acceptedBefore)
	}
	e := new(event.Event)
	if err := j.p.decoder.Command(ctx, r, &e.AuditEventV1); err != nil {
		return nil, outage.Of(outage.Registry, err)
	}
	return j.admit(at, r, decoded{Event: e, proof: j.producers.Prove(r, e.Service, j.p.settings.Ingest.IdempotencyHeader)}, acceptedBefore)
}

// decoded is a command, from a record or from a protected dead letter.
type decoded struct {
	*event.Event
	proof origin.Proof
	// dropped are the keys of detail whose values a dead letter did not keep.
	dropped []string
}

// admit checks a command, and applies the field rules. Of r it needs the headers.
func (j *judge) admit(at event.Coordinates, r *kgo.Record, c decoded, acceptedBefore bool) (*event.Event, error) {
	e, settings := c.Event, &j.p.settings.Ingest
	if err := checkFields(&e.AuditEventV1); err != nil {
		return nil, err
	}
	if refusal := j.producers.Establish(&e.AuditEventV1, at.Topic, c.proof); refusal != nil {
		if !j.refilling() {
			return nil, refusal
		}
		j.doubts[at.RecordID] = doubt{refusal, acceptedBefore}
	}
	if err := j.policy.Apply(e, c.dropped); err != nil && !acceptedBefore {
		return nil, err
	}
	if err := checkMetaIDs(&e.AuditEventV1); err != nil && !acceptedBefore {
		return nil, err
	}
	if err := checkTime(e.EventTime, j.now, settings); err != nil && !acceptedBefore {
		return nil, err
	}
	var withoutRules event.Fingerprint
	if j.policy.HasRules() {
		withoutRules = event.FingerprintOf(event.FingerprintVersion, &e.AuditEventV1)
	}
	secrets := j.policy.Strip(e)
	// Before the headers, which may differ when a producer sends a record again.
	e.Fingerprints = event.NewFingerprints(&e.AuditEventV1)
	if j.policy.HasRules() {
		e.Fingerprints.Add(withoutRules)
	}
	applyTrace(&e.AuditEventV1, r)
	if err := e.IdentifyCommand(at, r, settings.IdempotencyHeader, c.proof.Digest); err != nil {
		return nil, err
	}
	if err := j.policy.Encrypt(e, secrets); err != nil {
		return nil, err
	}
	// A rule that came since may have made it larger, and a refill publishes nothing.
	if err := j.finish(e); err != nil && !acceptedBefore {
		return nil, err
	}
	return e, nil
}

func (j *judge) finish(e *event.Event) error {
	e.IngestedAt = j.now
	return j.output.Encode(e)
}

// request judges a record of the internal topic.
func (j *judge) request(ctx context.Context, v *event.Verdict) error {
	request, err := j.p.internal.Parse(v.Record)
	if err != nil {
		return err
	}
	if request.Event == nil || request.Redaction != nil {
		j.size += j.p.settings.Ingest.BatchBytes / slowRequestsPerBatch
	}
	if request.Event != nil {
		if err := cmp.Or(checkIDs(request.Event), checkMetaIDs(request.Event)); err != nil {
			return err
		}
		v.Event = &event.Event{AuditEventV1: *request.Event, Fingerprints: event.NewFingerprints(request.Event)}
		v.Event.Origin, v.Redaction = schemas.OriginAuditsink, request.Redaction
		v.Event.Identify(v.At)
		return j.finish(v.Event)
	}

	letter, err := j.p.store.DeadLetter(ctx, request.Retry)
	if err != nil || letter == nil || j.retried[letter.RecordID] {
		return err
	}
	// A backup may be older than the command that asked for the retry.
	if letter.State != event.StateRetrying && (!j.refilling() || letter.EventID != nil || letter.State == event.StateErased) {
		return nil
	}
	j.retried[letter.RecordID] = true
	*v = event.Verdict{
		At: letter.Coordinates, Record: letter.Record(), Retry: v.At.RecordID,
		Refusal: &schemas.Refusal{Reason: letter.Reason, Message: letter.Message},
	}
	if letter.Topic == j.p.internal.Topic {
		return nil // a forgery stays one
	}
	v.Event, err = j.retry(ctx, v, letter)
	return err
}
