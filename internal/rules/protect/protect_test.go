package protect

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testCatalogs(t testing.TB) []string {
	rules := filepath.Join(t.TempDir(), "rules")
	must(t, os.WriteFile(rules, []byte(`version: 1
fields: {encrypt: [detail.a, detail.b, meta.CUSTOMER_ID, message], drop: detail.pin}
actions: {RESET: {category: access, severity: info, sentence: reset, requiredDetail: pin}}
`), 0o600))
	return []string{"bank", rules}
}

func newPolicy(t testing.TB) *Policy {
	key := filepath.Join(t.TempDir(), "key")
	_, err := GenerateKey(key)
	must(t, err)
	if _, err := GenerateKey(key); err == nil {
		t.Fatal("a key was overwritten")
	}
	keys, err := LoadKeys([]string{key})
	must(t, err)
	p, err := Load(testCatalogs(t), keys)
	must(t, err)
	return p
}

// eventWith returns an event with the value in two encrypted fields and a plain one.
func eventWith(value string) *event.Event {
	detail := schemas.Attributes{{Key: "a", Value: value}, {Key: "b", Value: value}, {Key: "c", Value: value}}
	return &event.Event{ID: uuid.New(), AuditEventV1: schemas.AuditEventV1{Detail: detail}}
}

func stored(t *testing.T, p *Policy, value string) *event.Event {
	e := eventWith(value)
	must(t, p.Encrypt(e, p.Strip(e)))
	return e
}

func TestEveryTextComesBack(t *testing.T) {
	p := newPolicy(t)
	for _, value := range []string{"", "Zürich", valuePrefix, plaintextPrefix + "x", stored(t, p, "x").Detail[0].Value} {
		e := stored(t, p, value)
		if a, b, c := e.Detail[0].Value, e.Detail[1].Value, e.Detail[2].Value; !Encrypted(a) || a == value || a == b || Encrypted(c) {
			t.Errorf("%q is stored as %v", value, e.Detail)
		}
		must(t, p.Keys.Decrypt(e))
		for _, a := range e.Detail {
			if a.Value != value || a.Null {
				t.Errorf("%q came back as %v", value, a)
			}
		}
	}
}

func TestCiphertextOpensOnlyInItsPlace(t *testing.T) {
	p := newPolicy(t)
	for what, move := range map[string]func(*event.Event){
		"another event": func(e *event.Event) { e.ID = uuid.New() },
		"another field": func(e *event.Event) { e.Detail[0].Value = e.Detail[1].Value },
		"cut short":     func(e *event.Event) { e.Detail[0].Value = e.Detail[0].Value[:24] },
		"from a letter": func(e *event.Event) {
			e.Detail[0].Value, _ = p.Keys.encryptValue(deadLetterOwner(e.ID), "detail.a", "x")
		},
	} {
		e := stored(t, p, "x")
		if move(e); p.Keys.Decrypt(e) == nil || !Encrypted(e.Detail[0].Value) {
			t.Errorf("%s: it was decrypted", what)
		}
	}
}

func TestALetterKeepsATimeThatJSONCannotSpell(t *testing.T) {
	p, e, far := newPolicy(t), eventWith("x"), time.Date(58000, 1, 1, 0, 0, 0, 0, time.UTC)
	e.EventTime = far
	letter := &event.DeadLetter{Kept: p.Protected(uuid.Nil, e, origin.Proof{}, new(kgo.Record))}
	_, c, err := p.Keys.Open(letter)
	must(t, err)
	if got := c.Event(); !got.EventTime.Equal(far) || got.Detail[0].Value != "x" {
		t.Errorf("got %+v", got)
	}
}
