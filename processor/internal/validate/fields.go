package validate

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

// checkIDs refuses what Postgres could not index.
func checkIDs(e *schemas.AuditEventV1) error {
	for _, id := range [...]struct{ path, value string }{
		{"source.sourceType", e.Source.Type}, {"source.sourceId", e.Source.ID}, {"action", e.Action},
		{"target.targetType", e.Target.Type}, {"target.targetId", e.Target.ID},
		{"eventId", e.EventID}, {"service", e.Service}, {"traceId", e.TraceID}, {"spanId", e.SpanID},
	} {
		if err := event.CheckID(id.path, id.value, slices.Contains(e.Escaped, id.path)); err != nil {
			return err
		}
	}
	return nil
}

// checkMetaIDs does the same for meta attributes, once their keys are normalised.
func checkMetaIDs(e *schemas.AuditEventV1) error {
	for i, meta := range [...]schemas.Attributes{e.Source.Meta, e.Target.Meta} {
		for _, a := range meta {
			if len(a.Value) > event.MaxIDBytes && event.NamesID(a.Key) {
				path := event.Prefixes[i] + a.Key
				return event.CheckID(path, a.Value, slices.Contains(e.Escaped, path))
			}
		}
	}
	return nil
}

// checkFields applies the rules that hold whatever the catalogue says.
func checkFields(e *schemas.AuditEventV1) error {
	if err := checkIDs(e); err != nil {
		return err
	}
	if origin.Fold(e.Service) == event.OwnService {
		return schemas.Refuse(schemas.ReasonImpersonation, "service: the name is reserved for auditsink's own events")
	}
	switch e.Outcome = strings.ToUpper(strings.TrimSpace(e.Outcome)); e.Outcome {
	case "", schemas.OutcomeSuccess, schemas.OutcomeFailure, schemas.OutcomePending:
		return nil
	}
	return schemas.Refuse(schemas.ReasonInvalidField, "outcome: must be SUCCESS, FAILURE, PENDING or null")
}

func checkTime(t, now time.Time, s *config.Ingest) error {
	switch {
	case t.After(now.Add(s.MaxEventLead)):
		return schemas.Refuse(schemas.ReasonTimeOutOfRange, "eventTime: is further in the future than --max-event-lead (%s)", s.MaxEventLead)
	case t.Before(now.Add(-s.MaxEventAge)):
		return schemas.Refuse(schemas.ReasonTimeOutOfRange, "eventTime: is older than --max-event-age (%s)%s", s.MaxEventAge, unitHint(t))
	}
	return nil
}

// traceparent is the W3C Trace Context header. Versions after 00 may add fields.
var traceparent = regexp.MustCompile(`^([0-9a-f]{2})-([0-9a-f]{32})-([0-9a-f]{16})-[0-9a-f]{2}(?:-|$)`)

// applyTrace takes the trace from its header, where e has none.
func applyTrace(e *schemas.AuditEventV1, r *kgo.Record) {
	if len(r.Headers) == 0 || e.TraceID != "" {
		return
	}
	header := strings.TrimSpace(string(event.Header(r, "traceparent")))
	// Spring and Kafka Connect write a header's text as JSON.
	if len(header) > 1 && header[0] == '"' && header[len(header)-1] == '"' {
		header = header[1 : len(header)-1]
	}
	m := traceparent.FindStringSubmatch(header)
	if m != nil && m[1] != "ff" && strings.Trim(m[2], "0") != "" && strings.Trim(m[3], "0") != "" {
		e.TraceID = m[2]
		if e.SpanID == "" {
			e.SpanID = m[3]
		}
	}
}

// omitBranches makes room in an event that is too large for its topic, and says so in
// extra. The names of its unions' branches must not be why a command is refused.
func omitBranches(e *event.Event) {
	event.RemoveEntries(&e.AuditEventV1, e.Fingerprints.Branches)
	if !slices.ContainsFunc(e.Extra, func(a schemas.Attribute) bool { return a.Key == column.BranchesOmittedKey }) {
		e.Extra = append(e.Extra, schemas.Attribute{Key: column.BranchesOmittedKey, Value: column.BranchesOmitted})
		e.Extra.Sort()
	}
}
