package schemas

import "fmt"

// Reason is the stable code that says why a record became a dead letter.
type Reason string

// The reasons. docs/dead-letters.md explains each.
const (
	ReasonEmptyValue        Reason = "empty_value"
	ReasonBadFraming        Reason = "bad_framing"
	ReasonUnknownSchema     Reason = "unknown_schema"
	ReasonUnsupportedSchema Reason = "unsupported_schema"
	ReasonWrongRecord       Reason = "wrong_record"
	ReasonMalformedPayload  Reason = "malformed_payload"
	ReasonTooLarge          Reason = "too_large"
	ReasonDuplicateKey      Reason = "duplicate_key"
	ReasonInvalidField      Reason = "invalid_field"
	ReasonIDTooLong         Reason = "id_too_long"
	ReasonTimeOutOfRange    Reason = "time_out_of_range"
	ReasonUnknownSourceType Reason = "unknown_source_type"
	ReasonUnknownTargetType Reason = "unknown_target_type"
	ReasonUnknownAction     Reason = "unknown_action"
	ReasonUnknownAttribute  Reason = "unknown_attribute"
	ReasonTargetNotAllowed  Reason = "target_not_allowed"
	ReasonMissingID         Reason = "missing_id"
	ReasonMissingDetail     Reason = "missing_detail"
	ReasonConflictingID     Reason = "conflicting_id"
	ReasonImpersonation     Reason = "impersonation"
	ReasonUnknownService    Reason = "unknown_service"
	ReasonMissingSignature  Reason = "missing_signature"
	ReasonBadSignature      Reason = "bad_signature"
	ReasonRefusedBefore     Reason = "refused_before"
	// ReasonAltered is for a retry of a dead letter whose bytes in Postgres are not the record that Kafka has.
	ReasonAltered Reason = "altered"
)

// Refusal is a record's own fault, and the only error that makes a dead letter.
// Every other error is an outage, and is waited out.
type Refusal struct {
	Reason Reason
	// Message names the field and the cause. It never quotes a value.
	Message string
}

// Refuse returns a Refusal with a formatted message.
func Refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string { return string(r.Reason) + ": " + r.Message }
