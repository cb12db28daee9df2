// Package validate turns input records into verdicts: it decodes a record,
// establishes its origin, checks it against the catalogue, gives it an id and
// applies the field rules. Whether its id is new is left to Postgres.
package validate

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// Dependencies are what all validators of a process share.
type Dependencies struct {
	Settings *config.Settings
	Store    *postgres.Store
	Kafka    *kgo.Client
	Decoder  *avro.Decoder
	Rules    *Rules
	Internal topics.Internal
	Trust    Trust
	// Snapshot says where the input partitions stand now.
	Snapshot func(context.Context) (*position.Snapshot, error)
}

// Validator turns records into verdicts, one batch at a time. It is not safe for concurrent use.
type Validator struct {
	Dependencies
	output *topics.Output
	// refusedBefore is set only during a refill, and holds the refusals that
	// the dead-letter topic has, by record id.
	refusedBefore map[uuid.UUID]*schemas.Refusal
	// published is what the events topic has of the records of a refill.
	published *published
	// retries outlives a batch, as the requests of one order may fill many.
	retries retryCache

	// Of the current batch:
	now            time.Time
	policy         *protect.Policy
	producers      *origin.Producers
	pendingOrigins map[uuid.UUID]pendingOriginCheck
	size           int
	retried        map[uuid.UUID]bool
	// snapshot is taken when reread first needs it.
	snapshot *position.Snapshot
	// What reread fetched last.
	fetched    []*kgo.Record
	fetchedLog position.Log
}

// New returns a validator for records that are read for the first time.
func New(d Dependencies, output *topics.Output) *Validator {
	return &Validator{Dependencies: d, output: output}
}

// Begin starts a batch that will be taken from records.
func (val *Validator) Begin(ctx context.Context, now time.Time, records []*kgo.Record) error {
	commands, requests := make([]*kgo.Record, 0, len(records)), false
	for _, r := range records {
		switch {
		case r.Attrs.IsControl():
		case r.Topic == val.Internal.Topic:
			requests = true
		default:
			commands = append(commands, r)
		}
	}
	if requests {
		// An operator who edits the catalogue and retries at once expects the new
		// catalogue to apply, so this does not wait for the periodic reload.
		val.Rules.Reload(false)
	} else {
		val.fetched = nil
	}
	val.policy, val.producers = val.Rules.policy.current.Load(), val.Rules.producers.current.Load()
	val.snapshot = nil
	val.now, val.size, val.retried, val.pendingOrigins = now, 0, map[uuid.UUID]bool{}, map[uuid.UUID]pendingOriginCheck{}
	return outage.Of(outage.Registry, val.Decoder.Prefetch(ctx, commands))
}

// Full reports whether the batch's verdicts take all the memory it may have.
func (val *Validator) Full() bool { return val.size >= val.Settings.Ingest.BatchBytes }

// AppendVerdict validates a record. A fault of the record itself goes into its
// verdict, so an error always means an outage.
func (val *Validator) AppendVerdict(ctx context.Context, verdicts []event.Verdict, at event.Coordinates, r *kgo.Record) ([]event.Verdict, error) {
	v := event.Verdict{At: at, Record: r}
	var err error
	switch {
	case val.refusedBefore[at.RecordID] != nil:
		err = val.refusedBefore[at.RecordID]
	case r.Topic == val.Internal.Topic:
		err = val.request(ctx, &v)
	case val.refilling():
		err = val.refill(ctx, &v)
	default:
		v.Event, err = val.command(ctx, at, r, false)
	}
	if refusal, ok := errors.AsType[*schemas.Refusal](err); ok {
		v.Event, v.Refusal = nil, refusal
	} else if err != nil {
		return nil, err
	}
	switch {
	case v.Event != nil:
		val.size += len(v.Event.Encoded)
	case v.Refusal != nil:
		val.size += event.Size(v.Record)
	default:
		return verdicts, nil // a request that needs nothing done
	}
	val.protectDeadLetter(ctx, &v)
	return append(verdicts, v), nil
}

func (val *Validator) refilling() bool { return val.refusedBefore != nil }

// command makes an event of a producer's record. A refill sets acceptedBefore
// for a record that is known to have become an event. It then skips the checks
// whose result depends on today's date, catalogue or limits.
func (val *Validator) command(ctx context.Context, at event.Coordinates, r *kgo.Record, acceptedBefore bool) (*event.Event, error) {
	if topics.Unread(r) {
		return nil, val.refuseOverInflateLimit(at, acceptedBefore)
	}
	e, err := val.decode(ctx, r)
	if err != nil {
		return nil, outage.Of(outage.Registry, err)
	}
	return val.admit(at, r, decoded{Event: e, proof: val.producers.Prove(r, e.Service, val.Settings.Ingest.IdempotencyHeader)}, acceptedBefore)
}

func (val *Validator) decode(ctx context.Context, r *kgo.Record) (e *event.Event, err error) {
	e = new(event.Event)
	e.Fingerprints.Branches, err = val.Decoder.CommandWithBranches(ctx, r, &e.AuditEventV1)
	return e, err
}

// decoded is a command, from a record or from a protected dead letter.
type decoded struct {
	*event.Event
	proof origin.Proof
	// dropped are the keys of detail whose values a dead letter did not keep.
	dropped []string
}

// admit checks a decoded command, and applies the field rules. It uses only the headers of r.
func (val *Validator) admit(at event.Coordinates, r *kgo.Record, c decoded, acceptedBefore bool) (*event.Event, error) {
	e, settings := c.Event, &val.Settings.Ingest
	if err := checkFields(&e.AuditEventV1); err != nil {
		return nil, err
	}
	if refusal := val.producers.Establish(&e.AuditEventV1, at.Topic, c.proof); refusal != nil {
		if !val.refilling() {
			return nil, explain(refusal, e)
		}
		val.pendingOrigins[at.RecordID] = pendingOriginCheck{refusal, acceptedBefore}
	}
	if err := val.policy.Apply(e, c.dropped); err != nil && !acceptedBefore {
		return nil, explain(err, e)
	}
	if err := checkMetaIDs(&e.AuditEventV1); err != nil && !acceptedBefore {
		return nil, err
	}
	if err := checkTime(e.EventTime, val.now, settings); err != nil && !acceptedBefore {
		return nil, err
	}
	// The command may repeat an event that was stored before the rules came into force.
	if val.policy.HasRules() {
		e.Fingerprints.Allow(&e.AuditEventV1)
	}
	secrets := val.policy.Strip(e)
	// The fingerprint is taken before the trace header is applied, since headers
	// may differ when a producer sends a record again.
	e.Fingerprints.Take(&e.AuditEventV1)
	applyTrace(&e.AuditEventV1, r)
	if err := e.IdentifyCommand(at, r, settings.IdempotencyHeader, c.proof.Digest); err != nil {
		return nil, err
	}
	if err := val.policy.Encrypt(e, secrets); err != nil {
		return nil, err
	}
	// A newer field rule may have made an accepted event too large for its topic.
	// That does not matter to a refill, which publishes nothing.
	if err := val.finish(e); err != nil && !acceptedBefore {
		return nil, explain(err, e)
	}
	return e, nil
}

func (val *Validator) finish(e *event.Event) error {
	e.IngestedAt = val.now
	err := val.output.Encode(e)
	if err != nil && len(e.Fingerprints.Branches) > 0 {
		omitBranches(e)
		err = val.output.Encode(e)
	}
	return err
}
