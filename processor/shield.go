package processor

import (
	"context"
	"sync"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// shield makes a verdict's dead letter follow the field rules. An event gets it
// too, since Postgres may yet refuse it, and pays for it only then.
func (j *judge) shield(ctx context.Context, v *event.Verdict) {
	if !j.policy.HasRules() || v.IsRetry() || topics.Unread(v.Record) {
		return
	}
	at, r, policy, producers := v.At, v.Record, j.policy, j.producers
	// The registry is not asked again for a schema that it lacks.
	hopeless := v.Refusal != nil && v.Refusal.Reason == schemas.ReasonUnknownSchema
	v.Keep = sync.OnceValue(func() event.Kept {
		e, header := new(event.Event), j.p.settings.Ingest.IdempotencyHeader
		if hopeless || j.p.decoder.Command(ctx, r, &e.AuditEventV1) != nil {
			return policy.Keys.Sealed(at.RecordID, r)
		}
		return policy.Protected(at.RecordID, e, producers.Prove(r, e.Service, header), r, header, "traceparent")
	})
	if v.Refusal != nil {
		v.Keep() // here, and not inside the transaction
	}
}

// retry judges a dead letter again: from Kafka where less than the original
// was kept, and from what was kept once Kafka has lost it.
func (j *judge) retry(ctx context.Context, v *event.Verdict, letter *event.DeadLetter) (*event.Event, error) {
	if letter.Form != event.FormOriginal || topics.Unread(v.Record) {
		r, err := j.reread(ctx, v.At, v.Record)
		if err != nil {
			return nil, err
		}
		if r != v.Record && !topics.Unread(r) {
			v.Record = r
			return j.command(ctx, v.At, r, j.refilling())
		}
	}
	r, kept, err := j.policy.Keys.Open(letter)
	switch {
	case err != nil:
		return nil, schemas.Refuse(letter.Reason, "cannot be judged again: Kafka no longer has it, and %v", err)
	case kept == nil:
		return j.command(ctx, v.At, r, j.refilling() && !topics.Unread(r))
	}
	return j.admit(v.At, r, decoded{kept.Event(), kept.Proof, kept.Dropped}, j.refilling())
}
