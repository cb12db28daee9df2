package event

import (
	"regexp"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/schemas"
)

// An own event's time may be this far from the moment at which it left the outbox. The outbox can
// wait for as long as no instance runs, and the clocks of a command and an instance may differ.
const (
	maxOwnAge  = 366 * 24 * time.Hour
	maxOwnLead = 24 * time.Hour
)

// Check refuses a request with an own event unless auditsink could have queued it. sent is when it
// left the outbox. Whatever a signature does not cover is fixed here, or is overwritten by ingestion.
func (r *Request) Check(sent time.Time) error {
	const maxSignatures, signatureSize = 8, 68
	e := r.Event
	if err := CheckOwn(e); err != nil {
		return err
	}
	if field := unusualField(e); field != "" {
		return schemas.Refuse(schemas.ReasonImpersonation, "%s: auditsink's own events have no such value", field)
	}
	if e.EventTime.Before(sent.Add(-maxOwnAge)) || e.EventTime.After(sent.Add(maxOwnLead)) {
		return schemas.Refuse(schemas.ReasonTimeOutOfRange, "eventTime: an own event is at most a year old, and at most a day ahead")
	}
	if len(r.Signatures) > maxSignatures || slices.ContainsFunc(r.Signatures, func(s []byte) bool { return len(s) != signatureSize }) {
		return schemas.Refuse(schemas.ReasonBadSignature, "signatures: a request has at most %d, of %d bytes each", maxSignatures, signatureSize)
	}
	if err := checkChange(e, r.Redaction); err != nil {
		return schemas.Refuse(schemas.ReasonImpersonation, "redaction: %v", err)
	}
	return nil
}

var httpStatus = regexp.MustCompile(`^[0-9]{3}$`)

// unusualField names a field with a value that neither Own nor audit.record_read gives it.
func unusualField(e *schemas.AuditEventV1) string {
	const maxRoleBytes = 63
	kind, _ := KindOf(e.Action)
	// A retry or a discard through the API describes its request as the record of a read does.
	request := kind.Read || e.Source.Type == "API_TOKEN" || e.Source.Type == "OIDC_USER"
	hashedID := kind.Read || e.Action == OwnPrefix+"ALERT_FIRED" || e.Action == OwnPrefix+"ALERT_ACKNOWLEDGED"
	id, err := uuid.Parse(e.EventID)
	role, _ := e.Source.Meta.Get(DatabaseRoleKey)
	paths := map[string]bool{"source.sourceId": true, "target.targetId": true}
	for f := range (&Event{AuditEventV1: *e}).Fields {
		paths[f.Path()] = true
	}
	for _, field := range []struct {
		path    string
		unusual bool
	}{
		// Other versions are those that producers' ids and record ids are mapped to, or that anyone can work out.
		{"eventId", err != nil || id.String() != e.EventID || id.Version() != 7 && (id.Version() != 4 || !hashedID)},
		{"eventTime", !e.EventTime.Equal(e.EventTime.Truncate(time.Microsecond))},
		{"source.sourceMetaAttributes", len(role) > maxRoleBytes || slices.ContainsFunc(e.Source.Meta, func(a schemas.Attribute) bool {
			return a.Null || !request && a.Key != DatabaseRoleKey
		})},
		{"target.targetMetaAttributes", len(e.Target.Meta) > 0},
		{"outcome", e.Outcome != schemas.OutcomeSuccess && (e.Outcome != schemas.OutcomeFailure || !kind.Read)},
		{"resultCode", e.ResultCode != "" && (!request || !httpStatus.MatchString(e.ResultCode))},
		{"category", e.Category != OwnService},
		{"severity", !slices.Contains([]string{"info", "warning", "critical"}, e.Severity)},
		{"message", e.Message != ""},
		{"extra", len(e.Extra) > 0},
		{"traceId", e.TraceID != ""},
		{"spanId", e.SpanID != ""},
		{"originalEventId", e.OriginalEventID != ""},
		{"schemaId", e.SchemaID != 0},
		{"schemaGuid", e.SchemaGUID != ""},
		{"origin", e.Origin != ""},
		{"corrected", e.Corrected},
		{"redacted", len(e.Redacted) > 0},
		{"voided", e.Voided},
		{"escaped", slices.ContainsFunc(e.Escaped, func(path string) bool { return !paths[path] })},
	} {
		if field.unusual {
			return field.path
		}
	}
	return ""
}
