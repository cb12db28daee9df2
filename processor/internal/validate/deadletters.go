package validate

import (
	"context"
	"sync"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// protectDeadLetter sets the verdict's Keep, so that its dead letter follows the
// field rules. Accepted events also get Keep. It runs only if Postgres refuses them.
func (val *Validator) protectDeadLetter(ctx context.Context, v *event.Verdict) {
	if !val.policy.HasRules() || v.IsRetry() || topics.Unread(v.Record) {
		return
	}
	at, r, policy, producers := v.At, v.Record, val.policy, val.producers
	// The registry is not asked again for a schema that it lacks.
	noSchema := v.Refusal != nil && v.Refusal.Reason == schemas.ReasonUnknownSchema
	v.Keep = sync.OnceValue(func() event.Kept {
		if noSchema {
			return policy.Keys.Sealed(at.RecordID, r)
		}
		e, err := val.decode(ctx, r)
		if err != nil {
			return policy.Keys.Sealed(at.RecordID, r)
		}
		header := val.Settings.Ingest.IdempotencyHeader
		return policy.Protected(at.RecordID, e, producers.Prove(r, e.Service, header), r, header, "traceparent")
	})
	if v.Refusal != nil {
		v.Keep() // it may call the registry, which should not happen inside the Postgres transaction
	}
}
