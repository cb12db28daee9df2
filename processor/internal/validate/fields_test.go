package validate

import (
	"cmp"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

func reasonOf(err error) schemas.Reason {
	if refusal, ok := errors.AsType[*schemas.Refusal](err); ok {
		return refusal.Reason
	}
	return ""
}

func TestTheRulesThatHoldUnderEveryCatalogue(t *testing.T) {
	longest := strings.Repeat("x", event.MaxIDBytes)
	for name, c := range map[string]struct {
		e    schemas.AuditEventV1
		want schemas.Reason
	}{
		"an outcome as people type it": {schemas.AuditEventV1{Outcome: " failure "}, ""},
		"an unknown outcome":           {schemas.AuditEventV1{Outcome: "OK"}, schemas.ReasonInvalidField},
		"auditsink's own service":      {schemas.AuditEventV1{Service: " AuditSink"}, schemas.ReasonImpersonation},
		"the longest id":               {schemas.AuditEventV1{TraceID: longest}, ""},
		"a longer id":                  {schemas.AuditEventV1{TraceID: longest + "x"}, schemas.ReasonIDTooLong},
		"a long id among attributes":   {schemas.AuditEventV1{Target: schemas.EventTarget{Meta: schemas.Attributes{{Key: "CARD_ID", Value: longest + "x"}}}}, schemas.ReasonIDTooLong},
		"a long attribute":             {schemas.AuditEventV1{Target: schemas.EventTarget{Meta: schemas.Attributes{{Key: "ROLE", Value: longest + "x"}}}}, ""},
	} {
		if got := reasonOf(cmp.Or(checkFields(&c.e), checkMetaIDs(&c.e))); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAnEventsTimeMustBeNearThePresent(t *testing.T) {
	now := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	limits := &config.Ingest{MaxEventLead: time.Minute, MaxEventAge: time.Hour}
	for offset, refused := range map[time.Duration]bool{time.Minute: false, time.Minute + 1: true, -time.Hour: false, -time.Hour - 1: true} {
		if err := checkTime(now.Add(offset), now, limits); (reasonOf(err) == schemas.ReasonTimeOutOfRange) != refused {
			t.Errorf("%s from now: %v", offset, err)
		}
	}
	if err := checkTime(time.UnixMilli(now.Unix()), now, limits); err == nil || !strings.Contains(err.Error(), "seconds given as milliseconds") {
		t.Errorf("a time in seconds gave %v", err)
	}
}

func TestTheTraceComesFromAValidHeaderUnlessTheCommandHasOne(t *testing.T) {
	const trace, span = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
	for _, c := range []struct{ header, own, want string }{
		{"00-" + trace + "-" + span + "-01", "", trace + span},
		{`"00-` + trace + "-" + span + `-01"`, "", trace + span},
		{`"00-` + trace + "-" + span + "-01", "", ""},
		{`"`, "", ""},
		{"01-" + trace + "-" + span + "-01-later", "", trace + span},
		{"00-" + trace + "-" + span + "-01", "own", "own"},
		{"ff-" + trace + "-" + span + "-01", "", ""},
		{"00-" + strings.Repeat("0", 32) + "-" + span + "-01", "", ""},
		{"00-" + trace + "-" + span, "", ""},
	} {
		e := &schemas.AuditEventV1{TraceID: c.own}
		applyTrace(e, &kgo.Record{Headers: []kgo.RecordHeader{{Key: "traceparent", Value: []byte(c.header)}}})
		if got := e.TraceID + e.SpanID; got != c.want {
			t.Errorf("%s gave %q, want %q", c.header, got, c.want)
		}
	}
}
