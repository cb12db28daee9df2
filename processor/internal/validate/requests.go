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
	if err != nil {
		return err
	}
	if request.Event == nil || request.Redaction != nil {
		val.size += val.Settings.Ingest.BatchBytes / slowRequestsPerBatch
	}
	if request.Event != nil {
		return val.own(v, &request)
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

// retry validates a dead letter again. If the letter holds less than the
// original record, that is read from Kafka. Once Kafka has lost it, what the
// letter holds must do.
func (val *Validator) retry(ctx context.Context, v *event.Verdict, letter *event.DeadLetter) (*event.Event, error) {
	if letter.Form != event.FormOriginal || topics.Unread(v.Record) {
		r, err := val.reread(ctx, v.At, v.Record)
		if err != nil {
			return nil, err
		}
		if r != v.Record && !topics.Unread(r) {
			v.Record = r
			return val.command(ctx, v.At, r, val.refilling())
		}
	}
	r, kept, err := val.policy.Keys.Open(letter)
	switch {
	case err != nil:
		return nil, schemas.Refuse(letter.Reason, "cannot be judged again: Kafka no longer has it, and %v", err)
	case kept == nil:
		return val.command(ctx, v.At, r, val.refilling() && !topics.Unread(r))
	}
	return val.admit(v.At, r, decoded{kept.Event(), kept.Proof, kept.Dropped}, val.refilling())
}
