package avro

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	twmb "github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kgo"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/schemas"
)

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

type object = map[string]any

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// decoderFor returns a Decoder that has schema cached under id 1.
func decoderFor(t failer, schema string, opts Options) *Decoder {
	t.Helper()
	parsed, err := parseLeniently(new(twmb.SchemaCache), schema)
	if err != nil {
		t.Fatalf("parse %s: %v", schema, err)
	}
	plan, err := compile(parsed.Root())
	if err != nil {
		t.Fatalf("compile %s: %v", schema, err)
	}
	d := NewDecoder(nil, opts)
	d.cache.known.Add(schemaKey{id: 1}, cachedSchema{plan: plan})
	return d
}

func framed(id int, payload []byte) *kgo.Record {
	return &kgo.Record{Value: append(appendPrefix(nil, id), payload...)}
}

// wire spells a payload by hand: integers are varints, strings have their
// length, and byte slices are as they are.
func wire(parts ...any) (b []byte) {
	for _, part := range parts {
		switch p := part.(type) {
		case int:
			b = binary.AppendVarint(b, int64(p))
		case int64:
			b = binary.AppendVarint(b, p)
		case string:
			b = append(binary.AppendVarint(b, int64(len(p))), p...)
		default:
			b = append(b, part.([]byte)...)
		}
	}
	return b
}

// recordOf takes the names and the types of fields in turn.
func recordOf(name string, fields ...string) string {
	var all []string
	for i := 0; i+1 < len(fields); i += 2 {
		all = append(all, fmt.Sprintf(`{"name":%q,"type":%s}`, fields[i], fields[i+1]))
	}
	return fmt.Sprintf(`{"type":"record","name":%q,"fields":[%s]}`, name, strings.Join(all, ","))
}

func mapOf(values string) string  { return `{"type":"map","values":` + values + `}` }
func arrayOf(items string) string { return `{"type":"array","items":` + items + `}` }
func logical(base, name string) string {
	return fmt.Sprintf(`{"type":%q,"logicalType":%q}`, base, name)
}

const str = `"string"`

// commandWith is the least that a command needs, then eventTime and more fields.
// Its payloads start with head.
func commandWith(eventTime string, fields ...string) string {
	return recordOf("Command", append([]string{
		"source", recordOf("S", "sourceType", str), "action", str,
		"target", recordOf("T", "targetType", str), "eventTime", eventTime,
	}, fields...)...)
}

var head = wire("SYSTEM", "VIEWED", "CARD")

// sample is a command of about 350 bytes.
func sample() *schemas.CreateAuditLogCommandV1 {
	return &schemas.CreateAuditLogCommandV1{
		Source: schemas.Source{Type: "BANK_USER", ID: new("u-10442"), Meta: map[string]string{"IP_ADDRESS": "10.1.2.3", "ROLE": "teller"}},
		Action: "ATTRIBUTE_CHANGED",
		Target: schemas.Target{Type: "ACCOUNT", ID: new("acc-99120045"), Meta: map[string]string{"CUSTOMER_ID": "c-7731002"}},
		Detail: map[string]string{
			"change.attribute": "email", "change.newValue": "someone@example.com", "change.ticketId": "T-20931",
		},
		EventTime: noon, EventID: new("0195515e-7a00-7000-8000-3f2a9c1d4e5b"), Service: new("accounts"), Outcome: new("SUCCESS"),
		ResultCode: new("200"), Message: new("changed"), TraceID: new("4bf92f3577b34da6a3ce929d0e0e4736"), SpanID: new("00f067aa0ba902b7"),
	}
}

func commandRecord(t failer, id int, c *schemas.CreateAuditLogCommandV1) *kgo.Record {
	t.Helper()
	value, err := AppendCommand(nil, id, c)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return &kgo.Record{Value: value}
}

// asRefusal fails unless err is a refusal whose message is fit to store.
func asRefusal(t failer, err error) *schemas.Refusal {
	t.Helper()
	refusal, ok := errors.AsType[*schemas.Refusal](err)
	if !ok {
		t.Fatalf("got %v, want a refusal", err)
	}
	if m := refusal.Message; len(m) > 512 || !storable(m) {
		t.Fatalf("message is not fit to store: %q", m)
	}
	return refusal
}

func storable(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }

func wantRefusal(t failer, err error, reason schemas.Reason, mention string) {
	t.Helper()
	if r := asRefusal(t, err); r.Reason != reason || !strings.Contains(r.Message, mention) || strings.Contains(r.Message, "secret") {
		t.Fatalf("got %v, want %s that mentions %q and no value", r, reason, mention)
	}
}

func wantJSON(t failer, got schemas.Attributes, want string) {
	t.Helper()
	if text := string(got.AppendJSON(nil)); text != want {
		t.Fatalf("got  %s\nwant %s", text, want)
	}
}

func mustCommand(t *testing.T, d *Decoder, r *kgo.Record) (e event) {
	t.Helper()
	if err := d.Command(t.Context(), r, &e); err != nil {
		t.Fatal(err)
	}
	return e
}

// check runs a property from a fixed seed, unless -rapid.seed gives another.
func check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, property)
}
