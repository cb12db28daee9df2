package validate

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

// Trust says whose signatures count on what comes out of the database. The keys come from the
// settings, since whoever runs the database can write to the outbox.
type Trust struct {
	Ledger uuid.UUID
	// Instances are the signing key and the other trusted keys.
	Instances ledger.Keys
	Operators ledger.Operators
}

// LoadTrust reads the keys. The caller sets Ledger.
func LoadTrust(s config.Ledger) (t Trust, err error) {
	if s.SigningKeyFile != "" {
		signer, err := ledger.LoadSigner(s.SigningKeyFile)
		if err != nil {
			return t, err
		}
		t.Instances = signer.Public
	}
	if t.Instances, err = t.Instances.LoadKeys(s.TrustedKeys...); err != nil {
		return t, err
	}
	if t.Operators, err = ledger.LoadOperators(s.OperatorKeys, s.OperatorQuorum); err != nil {
		return t, err
	}
	if t.Operators.Quorum == 0 && s.OperatorQuorum > 1 {
		return t, errors.New("--operator-signatures needs --operator-keys")
	}
	if name := t.Operators.Keys.Shared(t.Instances); name != "" {
		return t, fmt.Errorf("the key of operator %s is also a key of the ledger, so an instance could sign in that name: make another with `auditsink keygen FILE --name NAME`", name)
	}
	return t, nil
}

// own validates a request that has one of auditsink's own events, and marks the event with who
// signed it.
func (val *Validator) own(v *event.Verdict, request *event.Request) error {
	v.Redaction = request.Redaction
	// The fingerprint is taken before the mark, which depends on the keys that are trusted today.
	e := &event.Event{AuditEventV1: *request.Event, Fingerprints: event.NewFingerprints(request.Event)}
	e.Origin = schemas.OriginAuditsink
	e.Identify(v.At)
	if verification, published := val.published.ownEvent(e); published {
		return val.refillOwn(v, request, e, verification)
	}
	if err := cmp.Or(request.Check(v.Record.Timestamp), checkIDs(request.Event), checkMetaIDs(request.Event), checkAlert(request.Event)); err != nil {
		return err
	}
	summary, err := val.summarise(v, request)
	if err != nil {
		return err
	}
	var refusal *schemas.Refusal
	signers, err := val.Trust.Operators.Check(summary, summary.Text(), request.Signatures)
	if err != nil {
		refusal = schemas.Refuse(schemas.ReasonMissingSignature, "signatures: %v", err)
	}
	if e.Source.Type != event.OperatorType {
		signers = val.Trust.Instances.Signers(summary.Text(), request.Signatures)
	}
	event.MarkSigners(&e.AuditEventV1, signers)
	if v.Event = e; val.refilling() {
		// It was a duplicate, or its dead letter has expired from the topic, or retention has removed it.
		val.markUnpublished(v, refusal, "Give the order again if it is still wanted")
	} else if refusal != nil {
		return refusal
	}
	return val.finish(e)
}

// checkAlert refuses an alert that its readers could not read.
func checkAlert(e *schemas.AuditEventV1) error {
	if _, ok := alert.FromEvent(e); !ok && e.Action == alert.FiredAction {
		return schemas.Refuse(schemas.ReasonImpersonation, "detail: auditsink writes no such alert")
	}
	return nil
}

// refillOwn stores an own event as the events topic has it, whatever today's rules and keys say.
// One that the first release stored has no verification, and gets no order statement.
func (val *Validator) refillOwn(v *event.Verdict, request *event.Request, e *event.Event, verification string) error {
	_, forged := e.Source.Meta.Get(event.VerificationKey) // the first release stored a mark like any attribute
	if v.Event = e; verification != "" && !forged {
		event.Mark(&e.AuditEventV1, verification)
		if _, err := val.summarise(v, request); err != nil {
			return err
		}
	}
	_ = val.finish(e) // its size does not matter to a refill, which publishes nothing
	return nil
}

// summarise returns the request's summary, and gives it to the verdict of an order.
func (val *Validator) summarise(v *event.Verdict, request *event.Request) (*ledger.Summary, error) {
	summary, err := ledger.Summarise(val.Trust.Ledger, request)
	if err != nil {
		return nil, schemas.Refuse(schemas.ReasonMalformedPayload, "the request is malformed")
	}
	if kind, _ := event.KindOf(summary.Action); kind.Order {
		v.Summary, v.Signatures = summary.Text(), request.Signatures
	}
	return summary, nil
}
