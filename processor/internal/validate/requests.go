package validate

import (
	"context"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// slowRequestsPerBatch bounds the retries and redaction orders of a batch. Their
// records are small, but each takes round trips to Postgres, and may hold an event.
const slowRequestsPerBatch = 200

// request validates a record of the internal topic: one of auditsink's own
// events, or the request to retry a dead letter.
func (val *Validator) request(ctx context.Context, v *event.Verdict) error {
	request, err := val.Internal.Parse(v.Record)
	if request.Version > event.RequestVersion {
		// A new format comes with a migration. If there was one, a newer instance must read this.
		if err := val.Store.CheckSchema(ctx); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	if request.Event == nil || request.Redaction != nil {
		val.size += val.Settings.Ingest.BatchBytes / slowRequestsPerBatch
	}
	if request.Event != nil {
		if request.Event.Action == event.RetriedAction {
			// The batch ends here, so that the order is stored before its requests are read.
			val.size += val.Settings.Ingest.BatchBytes
		}
		return val.own(v, &request)
	}
	// A refill goes by the output topics, which have the refused requests and the events of the others.
	if !val.refilling() {
		if first, err := val.firstOrderedTry(ctx, v); err != nil || !first {
			return err
		}
	}

	letter, err := val.Store.DeadLetter(ctx, request.Retry)
	if err != nil || letter == nil || val.retried[letter.RecordID] {
		return err
	}
	// A letter is retried only while it is marked so. In a refill the mark may be
	// missing, since the backup can be older than the command that set it.
	if letter.State != event.StateRetrying && (!val.refilling() || letter.EventID != nil || letter.State == event.StateErased) {
		return nil
	}
	val.retried[letter.RecordID] = true
	*v = event.Verdict{
		At: letter.Coordinates, Record: letter.Record(), Retry: v.At.RecordID,
		Refusal: &schemas.Refusal{Reason: letter.Reason, Message: letter.Message},
	}
	if letter.Topic == val.Internal.Topic {
		return nil // a dead letter from the internal topic stays refused on a retry
	}
	v.Event, err = val.retry(ctx, v, letter)
	return err
}

// retry validates a dead letter again. It goes by the letter alone only if that is the whole record,
// as it was signed. Otherwise it reads the original from Kafka, and once Kafka has lost that, what
// the letter holds must do.
func (val *Validator) retry(ctx context.Context, v *event.Verdict, letter *event.DeadLetter) (*event.Event, error) {
	confirmed, whole := val.Trust.Instances.SignedLetter(val.Trust.Ledger, letter), holdsRecord(letter)
	if !whole || !confirmed {
		r, err := val.reread(ctx, v.At, v.Record)
		switch {
		case err != nil:
			return nil, err
		case r != v.Record && whole && !topics.Unread(r) && !sameRecord(r, v.Record):
			return nil, altered("the input topic")
		case r != v.Record && !topics.Unread(r):
			v.Record = r
			return val.command(ctx, v.At, r, val.refilling())
		}
	}
	if !confirmed {
		var err error
		if confirmed, err = val.confirmLost(ctx, letter); err != nil {
			return nil, err
		}
	}
	e, err := val.fromLetter(ctx, letter)
	// With no signing key no letter is signed, and an event's own row could be edited just as well.
	if err != nil || confirmed || !val.Store.Signs() {
		return e, err
	}
	markUnconfirmed(e)
	delete(val.pendingOrigins, v.At.RecordID) // a refill must not give it an origin back
	return e, val.finish(e)
}

// fromLetter validates what a dead letter holds of its record.
func (val *Validator) fromLetter(ctx context.Context, letter *event.DeadLetter) (*event.Event, error) {
	r, kept, err := val.policy.Keys.Open(letter)
	switch {
	case err != nil:
		return nil, schemas.Refuse(letter.Reason, "cannot be judged again: Kafka no longer has it, and %v", err)
	case kept == nil:
		return val.command(ctx, letter.Coordinates, r, val.refilling() && !topics.Unread(r))
	}
	return val.admit(letter.Coordinates, r, decoded{kept.Event(), kept.Proof, kept.Dropped}, val.refilling())
}
