//go:build realkafka

package examples_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ocsftype"
	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

// leastEvent has only what every stored event has.
func leastEvent(action string) *schemas.AuditEventV1 {
	return &schemas.AuditEventV1{
		EventID: uuid.NewString(), Action: action, EventTime: time.Now(),
		Source: schemas.EventSource{Type: "SYSTEM"}, Target: schemas.EventTarget{Type: "SYSTEM"},
	}
}

func fullEvent(action, severity, outcome, address string) *schemas.AuditEventV1 {
	text := strings.Repeat("長い \"text\"\n", 20)
	values := schemas.Attributes{{Key: "DEVICE_ID", Value: text}, {Key: "IP_ADDRESS", Value: address}, {Key: "ROLE", Null: true}, {Key: "USER_AGENT", Value: text}}
	return &schemas.AuditEventV1{
		EventID: uuid.NewString(), Action: action, EventTime: time.Date(1969, 1, 1, 0, 0, 0, 1000, time.UTC),
		Source: schemas.EventSource{Type: "USER", ID: text, Meta: values}, Target: schemas.EventTarget{Type: "ACCOUNT", ID: text, Meta: values},
		Detail: values, Extra: values, Service: text, Outcome: outcome, ResultCode: text, Message: text, TraceID: text, SpanID: text,
		Escaped: []string{"message"}, OriginalEventID: text, Category: "any", Severity: severity, IngestedAt: time.Now(),
		KafkaTopic: "commands", KafkaPartition: 1, KafkaOffset: 2, SchemaID: 3, SchemaGUID: uuid.NewString(), Origin: schemas.OriginAuditsink,
		Corrected: true, Redacted: []string{"detail.email"}, Voided: true,
	}
}

func ocsfLine(t *testing.T, e *schemas.AuditEventV1, of ocsftype.Type) string {
	line, err := json.Marshal(ocsf.Convert(query.Event{AuditEventV1: e, Sentence: "a sentence"}, map[string]ocsftype.Type{e.Action: of}))
	must(t, err)
	return string(line) + "\n"
}

func validateOCSF(t *testing.T, lines []string) (string, error) {
	cmd := exec.CommandContext(t.Context(), python, "python/validate_ocsf.py")
	cmd.Stdin = strings.NewReader(strings.Join(lines, ""))
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func TestEveryActionIsValidOCSF(t *testing.T) {
	var lines []string
	add := func(action, severity string, of ocsftype.Type) {
		lines = append(lines, ocsfLine(t, leastEvent(action), of), ocsfLine(t, fullEvent(action, severity, schemas.OutcomeSuccess, "192.0.2.1"), of))
	}

	files, err := filepath.Glob("../enums/builtin/*.yaml")
	must(t, err)
	for i, file := range files {
		files[i] = strings.TrimSuffix(filepath.Base(file), ".yaml")
	}
	catalog, err := enums.Load(files...)
	must(t, err)
	for _, action := range catalog.Actions() {
		add(action.Name, action.Severity, ocsftype.Type(catalog.OCSFType(action.Name)))
	}
	shipped := len(lines)

	kinds, err := os.ReadFile("../internal/model/event/kinds.go")
	must(t, err)
	for _, name := range regexp.MustCompile(`[A-Z_]+`).FindAllString(string(kinds), -1) {
		if _, known := event.KindOf(event.OwnPrefix + name); known {
			add(event.OwnPrefix+name, "info", 0)
		}
	}
	if shipped < 2*38 || len(lines)-shipped < 2*30 {
		t.Fatalf("found only %d shipped and %d own actions", shipped/2, (len(lines)-shipped)/2)
	}
	by, id, now := event.Operator("olga"), uuid.New(), time.Now()
	for _, a := range []alert.Alert{
		{ID: id, Rule: "r"},
		{ID: id, Rule: "r", Kind: "count", Severity: "critical", Title: "t", First: now, Last: now, Count: 5, Events: []uuid.UUID{id}, RuleDigest: "d"},
	} {
		lines = append(lines, ocsfLine(t, a.Event(by), 0))
	}
	lines = append(lines, ocsfLine(t, alert.Acknowledgement(by, id, nil), 0))

	t.Log("whatever a user's catalogue can say, and values that fit no attribute")
	add("UNLISTED", "", 0)
	add("EDITED", "odd", -7)
	for _, class := range ocsftype.Classes {
		for _, activity := range class.Activities() {
			add("MINE", "warning", class.Type(activity.ID))
		}
		for i, address := range []string{"", "unknown", "[redacted]", "enc:v1:AAAA", "010.0.0.1", "10.0.0.1, 10.0.0.2", "10.0.0.0/8", " 10.0.0.1:443 ",
			"::", "::ffff:10.0.0.1", "[2001:db8::1]:443", "fe80:1111:2222:3333:4444:5555:6666:7777%a-long-zone", "1111:2222:3333:4444:5555:6666:123.123.123.123"} {
			outcome := []string{schemas.OutcomeFailure, schemas.OutcomePending}[i%2]
			lines = append(lines, ocsfLine(t, fullEvent("MINE", "error", outcome, address), class.Type(ocsftype.Other)))
		}
	}

	if out, err := validateOCSF(t, lines); err != nil || out != fmt.Sprintf("%d of %[1]d objects are valid\n", len(lines)) {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheValidatorRefusesBrokenOCSF(t *testing.T) {
	valid := ocsfLine(t, fullEvent("LOGGED_IN", "info", schemas.OutcomeSuccess, "192.0.2.1"), 300201)
	breaks := []struct{ old, new, want string }{
		{`"ip":"192.0.2.1"`, `"ip":"[redacted]"`, `src_endpoint.ip`},
		{`"severity_id":1,`, ``, `'severity_id' is a required`},
		{`"activity_id":1,`, `"activity_id":42,`, `activity_id`},
		{`"activity_id":1,`, `"activity_id":2,`, `type_uid does not follow`},
		{`"status":"Success"`, `"status":"Failure"`, `must be 'Success'`},
		{`"unmapped":`, `"mine":`, `'mine' was unexpected`},
		{`"class_uid":3002`, `"class_uid":3999`, `known version and class`},
	}
	lines := []string{valid}
	for _, b := range breaks {
		lines = append(lines, strings.Replace(valid, b.old, b.new, 1))
	}
	out, err := validateOCSF(t, lines)
	if err == nil || !strings.HasSuffix(out, fmt.Sprintf("\n1 of %d objects are valid\n", len(lines))) {
		t.Fatalf("%v\n%s", err, out)
	}
	for i, b := range breaks {
		if !regexp.MustCompile(fmt.Sprintf(`(?m)^line %d: .*%s`, i+2, regexp.QuoteMeta(b.want))).MatchString(out) {
			t.Errorf("%s for %s was not refused with %q:\n%s", b.new, b.old, b.want, out)
		}
	}
}
