//go:build realkafka

package viewer_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// send stores an event that no other case finds, and returns its id.
func (s *suite) send(change func(*checker.Content)) string {
	c := rig.Viewed("acc-apart")
	c.SourceID, c.Time = "cust-apart", s.noon
	change(&c)
	s.d.Send(s.d.Command(c))
	s.d.Drain()
	return c.ID
}

// addFields makes the proxy add fields to the API's answer for one event.
func (s *suite) addFields(id string, fields map[string]any) {
	s.fault.Store(&fault{"events/" + id, func(w http.ResponseWriter, r *http.Request) {
		answer, event := httptest.NewRecorder(), map[string]any{}
		s.real.ServeHTTP(answer, r)
		_ = json.Unmarshal(answer.Body.Bytes(), &event)
		maps.Copy(event, fields)
		_ = json.NewEncoder(w).Encode(event)
	}})
}

func anActorsIDAloneIsALink(s *suite) {
	id := s.send(func(c *checker.Content) {
		c.SourceID, c.Action, c.TargetType, c.TargetID = "c-1", "ATTRIBUTE_CHANGED", "CUSTOMER", "c-1"
		c.Detail = checker.Map{"change.attribute": "email", "change.newValue": "X", "change.ticketId": "Z"}
	})
	s.open("?event="+id, s.viewer)
	s.see(".panel .sentence", "c-1 changed the email of customer c-1 to X because of ticket Z")
	want := []string{"actor c-1", "entity customer c-1"}
	if got := eval[[]string](s.tab, `$$('.panel .sentence a').map((a) => a.className + ' ' + a.textContent)`); !slices.Equal(got, want) {
		s.Errorf("the links are %q, want %q", got, want)
	}
}

func aNewTextFieldIsShown(s *suite) {
	id := s.send(func(c *checker.Content) {
		c.Service, c.Outcome, c.ResultCode, c.Message, c.TraceID, c.SpanID = "cards", "SUCCESS", "200", "viewed", "trace-1", "span-1"
	})
	s.addFields(id, map[string]any{"originalEventId": "their-1", "schemaGuid": "guid-1", "someNewField": "a\u202e" + markup})
	s.open("?event="+id, s.viewer)
	s.see(".panel .facts", "Some new fieldaU+202E"+markup)
	// The fields that have a place of their own must not be shown a second time.
	want := []string{
		"Time", "Action", "Result code", "Message", "Category", "Severity", "Some new field", "Actor", "Entity",
		"Service", "Origin", "Trace id", "Span id", "Event id", "Producer’s id", "Stored", "Kafka record", "Schema",
	}
	if got := eval[[]string](s.tab, `$$('.panel dt').map((e) => e.textContent)`); !slices.Equal(got, want) {
		s.Errorf("the labels are %q, want %q", got, want)
	}
}

func decryptedValuesAreNoLinks(s *suite) {
	id := s.send(func(c *checker.Content) {
		c.SourceMeta, c.TargetMeta = checker.Map{"IP_ADDRESS": "secret-1", "ROLE": "open-1"}, checker.Map{"CUSTOMER_ID": "secret-2"}
		c.Detail = checker.Map{"email": "secret-3", "email.kind": "open-2"}
	})
	// Real field rules would also encrypt the dead letters that other cases read, so the proxy adds this field.
	s.addFields(id, map[string]any{
		"decrypted": []string{"source.sourceMetaAttributes.IP_ADDRESS", "target.targetMetaAttributes.CUSTOMER_ID", "detail.email"},
	})
	s.open("?event="+id, s.auditor)
	s.see(".panel", "secret-1", "secret-2", "secret-3")
	s.see(".panel a", "open-1")
	s.see(".panel a", "open-2")
	if links := eval[[]string](s.tab, `$$('a').map((a) => a.href).filter((href) => href.includes('secret'))`); len(links) > 0 {
		s.Errorf("links hold decrypted values: %q", links)
	}
}

func aRedactedAttributeSaysSo(s *suite) {
	id := s.send(func(c *checker.Content) { c.SourceMeta = checker.Map{"IP_ADDRESS": "192.0.2.1"} })
	s.d.Run("redact", "--event", id, "--field", "source_meta.IP_ADDRESS", "--reason", "erasure")
	s.open("?event="+id, s.viewer)
	s.see(".panel .facts", "IP_ADDRESSredacted")
}
