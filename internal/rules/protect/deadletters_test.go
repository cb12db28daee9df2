package protect

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

// The text of a secret has a character that base64 lacks, so ciphertext never holds it.
const secret = "top-secret"

func deadLetter(kept event.Kept) *event.DeadLetter { return &event.DeadLetter{Kept: kept} }

// resetCommand has an encrypted, a plain and a dropped field. Its action requires the last.
func resetCommand(value string) *event.Event {
	return &event.Event{AuditEventV1: schemas.AuditEventV1{
		Source: schemas.EventSource{Type: "SYSTEM"}, Action: "RESET", Target: schemas.EventTarget{Type: "CARD", ID: "1"},
		Detail: schemas.Attributes{{Key: "a", Value: value}, {Key: "c", Value: "plain"}, {Key: "pin", Value: value}},
	}}
}

func TestAProtectedDeadLetterHoldsNoSecretAndCanBeRetried(t *testing.T) {
	p, proof := newPolicy(t), origin.Proof{Digest: "digest", KeyID: "key"}
	trace := kgo.RecordHeader{Key: "traceparent", Value: []byte("trace")}
	r := &kgo.Record{Key: []byte(secret), Value: []byte(secret), Headers: []kgo.RecordHeader{{Key: "authorization", Value: []byte(secret)}, trace}}
	kept := p.Protected(uuid.Nil, resetCommand(secret), proof, r, "traceparent", "absent")
	if kept.Form != event.FormProtected || kept.Key != nil || bytes.Contains(kept.Value, []byte(secret)) || !reflect.DeepEqual(kept.Headers, []kgo.RecordHeader{trace}) {
		t.Fatalf("kept %s %q %s %s", kept.Form, kept.Key, kept.Value, kept.Headers)
	}

	_, c, err := p.Keys.Open(deadLetter(kept))
	must(t, err)
	e := c.Event()
	if p.Apply(e, nil) == nil {
		t.Error("a null counts as the required detail")
	}
	must(t, p.Apply(e, c.Dropped))
	if got := string(e.Detail.AppendJSON(nil)); got != `{"a":"top-secret","c":"plain","pin":null}` || c.Proof != proof {
		t.Errorf("got %s and %+v", got, c.Proof)
	}

	if _, c, err := Keys(nil).Open(deadLetter(kept)); !errors.Is(err, ErrNoKey) || c == nil || !Encrypted(c.Fields.Detail[0].Value) {
		t.Errorf("without the key: got %+v, %v", c, err)
	}
}

func TestWithoutAKeyNothingOfAnUndecodedRecordIsKept(t *testing.T) {
	kept := Keys(nil).Sealed(uuid.Nil, &kgo.Record{Key: []byte(secret), Value: []byte(secret)})
	if _, _, err := newPolicy(t).Keys.Open(deadLetter(kept)); err == nil || !reflect.DeepEqual(kept, event.Kept{Form: event.FormWithheld}) {
		t.Errorf("got %+v, %v", kept, err)
	}
}

func TestAProtectedFormOfANewerVersionIsNotRead(t *testing.T) {
	if _, c, err := Keys(nil).Open(deadLetter(event.Kept{Form: event.FormProtected, Value: []byte(`{"version":2}`)})); c != nil || err == nil {
		t.Errorf("got %+v, %v", c, err)
	}
}

// FuzzDeadLetterRoundTrip keeps any record in both encrypted forms, and reads it back.
func FuzzDeadLetterRoundTrip(f *testing.F) {
	p := newPolicy(f)
	f.Add([]byte("key"), []byte(`{"pin": 1}`), "traceparent")
	f.Add([]byte{}, []byte("\x00\xff"), "\xff")
	f.Add([]byte(nil), []byte(valuePrefix+"abc:AAAA"), "")
	f.Add([]byte(nil), []byte(nil), plaintextPrefix)
	f.Fuzz(func(t *testing.T, key, value []byte, header string) {
		r := &kgo.Record{Key: key, Value: value, Headers: []kgo.RecordHeader{{Key: header, Value: value}, {Key: header}}}
		sealed := deadLetter(p.Keys.Sealed(uuid.Nil, r))
		if got, _, err := p.Keys.Open(sealed); err != nil || !reflect.DeepEqual(got, r) {
			t.Fatalf("%+v came back as %+v, %v", r, got, err)
		}
		sealed.RecordID = uuid.UUID{1}
		if _, _, err := p.Keys.Open(sealed); err == nil {
			t.Fatal("it opens as another dead letter")
		}

		text, _ := avro.Escape(string(value)) // as the decoder would
		e := resetCommand(text)
		e.Detail[1].Value = text
		_, c, err := p.Keys.Open(deadLetter(p.Protected(uuid.Nil, e, origin.Proof{}, r)))
		want := schemas.Attributes{{Key: "a", Value: text}, {Key: "c", Value: text}, {Key: "pin", Null: true}}
		if err != nil || !slices.Equal(c.Fields.Detail, want) {
			t.Fatalf("%q came back as %+v, %v", text, c, err)
		}
	})
}

// FuzzOpenDamagedDeadLetter reads any bytes as the value of a kept dead letter.
// That gives an error or a result that can be validated, and no forged plaintext.
func FuzzOpenDamagedDeadLetter(f *testing.F) {
	p := newPolicy(f)
	protected := p.Protected(uuid.Nil, resetCommand(secret), origin.Proof{}, new(kgo.Record)).Value
	sealed := p.Keys.Sealed(uuid.Nil, &kgo.Record{Value: []byte(secret)}).Value
	for _, seed := range [][]byte{
		protected, protected[:len(protected)/2], sealed, sealed[:len(sealed)-4], sealed[:24], []byte(valuePrefix), []byte("null"),
		[]byte(`{"version":1,"farTime":9223372036854775807,"dropped":["b","a"],"command":{"detail":{"a":"enc:v1::"}}}`),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		if value == nil {
			return // That is an erased dead letter.
		}
		letter := deadLetter(event.Kept{Form: event.FormProtected, Value: value})
		_, c, err := p.Keys.Open(letter)
		if c == nil && err == nil {
			t.Fatal("got neither a command nor an error")
		}
		if c != nil {
			if err := p.Apply(c.Event(), c.Dropped); err != nil {
				if _, refused := errors.AsType[*schemas.Refusal](err); !refused {
					t.Fatalf("got %v, want a refusal", err)
				}
			}
		}
		letter.Form = event.FormSealed
		if r, _, err := p.Keys.Open(letter); err == nil && Encrypted(string(value)) && string(r.Value) != secret {
			t.Fatalf("ciphertext that was never written opens as %q", r.Value)
		}
	})
}
