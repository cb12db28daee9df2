package validate

import (
	"cmp"
	"errors"

	"github.com/google/uuid"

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
	var errs [2]error
	t.Instances, errs[0] = t.Instances.LoadKeys(s.TrustedKeys...)
	t.Operators, errs[1] = ledger.LoadOperators(s.OperatorKeys, s.OperatorQuorum)
	return t, errors.Join(errs[:]...)
}

// own validates a request that has one of auditsink's own events, and marks the event with who
// signed it.
func (val *Validator) own(v *event.Verdict, request *event.Request) error {
	e := request.Event
	if err := cmp.Or(event.CheckOwn(e), checkIDs(e), checkMetaIDs(e)); err != nil {
		return err
	}
	summary, err := ledger.Summarise(val.Trust.Ledger, request)
	if err != nil {
		return schemas.Refuse(schemas.ReasonMalformedPayload, "the request is malformed")
	}
	text := summary.Text()
	signers, err := val.Trust.Operators.Check(summary, text, request.Signatures)
	if err != nil {
		return schemas.Refuse(schemas.ReasonImpersonation, "signatures: %v", err)
	}
	if e.Source.Type != event.OperatorType {
		signers = val.Trust.Instances.Signers(text, request.Signatures)
	}
	if kind, _ := event.KindOf(e.Action); kind.Order {
		v.Summary, v.Signatures = text, request.Signatures
	}
	// The fingerprint is taken before the mark, which depends on the keys that are trusted today.
	v.Event = &event.Event{AuditEventV1: *e, Fingerprints: event.NewFingerprints(e)}
	event.MarkSigners(&v.Event.AuditEventV1, signers)
	v.Event.Origin, v.Redaction = schemas.OriginAuditsink, request.Redaction
	v.Event.Identify(v.At)
	return val.finish(v.Event)
}
