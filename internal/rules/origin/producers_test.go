package origin

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/text/unicode/norm"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/schemas"
)

const idempotencyHeader = "idempotency-key"

var (
	loansKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	shopKey  = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))
)

func idOf(key ed25519.PrivateKey) string { return keyID(key.Public().(ed25519.PublicKey)) }

// testProducers binds cards to the topic "bound". loans must sign, and shop may.
func testProducers() *Producers {
	keys := func(key ed25519.PrivateKey) map[string]ed25519.PublicKey {
		return map[string]ed25519.PublicKey{idOf(key): key.Public().(ed25519.PublicKey)}
	}
	cards := &service{name: "cards", bound: true}
	return &Producers{byTopic: map[string]*service{"bound": cards}, byName: map[string]*service{
		"cards": cards,
		"loans": {name: "loans", keys: keys(loansKey), mustSign: true},
		"shop":  {name: "shop", keys: keys(shopKey)},
	}}
}

// outcome returns "SERVICE ORIGIN" of a command that is accepted, or the reason
// why it is refused. A nil key leaves it unsigned.
func outcome(p *Producers, topic, claimed string, key ed25519.PrivateKey) string {
	r := &kgo.Record{Topic: topic, Value: []byte("a command")}
	if key != nil {
		Sign(r, key, idempotencyHeader)
	}
	e := schemas.AuditEventV1{Service: claimed, Origin: schemas.OriginAuditsink}
	if refusal := p.Establish(&e, topic, p.Prove(r, claimed, idempotencyHeader)); refusal != nil {
		return string(refusal.Reason)
	}
	return e.Service + " " + e.Origin
}

func TestOrigins(t *testing.T) {
	for _, c := range []struct {
		topic, claimed string
		key            ed25519.PrivateKey
		want           string
	}{
		{"bound", "cards", nil, "cards topic"},
		{"bound", "", nil, "cards topic"},
		{"bound", " Cards", nil, "cards topic"},
		{"bound", "web", nil, "impersonation"},
		{"bound", "loans", loansKey, "impersonation"},
		{"bound", "cards", loansKey, "bad_signature"},
		{"open", "cards", nil, "impersonation"},
		{"open", " CAR DS\t", nil, "impersonation"},
		{"open", "\uff43ards\u200b", nil, "impersonation"},
		{"open", "web", nil, "web unverified"},
		{"open", "web", loansKey, "bad_signature"},
		{"open", "Loans", loansKey, "loans signature:" + idOf(loansKey)},
		{"open", "Loans ", nil, "missing_signature"},
		{"open", "loans", shopKey, "bad_signature"},
		{"open", "shop", nil, "shop unverified"},
		{"open", "shop", shopKey, "shop signature:" + idOf(shopKey)},
		{"open", "shop", loansKey, "bad_signature"},
	} {
		if got := outcome(testProducers(), c.topic, c.claimed, c.key); got != c.want {
			t.Errorf("%q on %s, signed %t: got %s, want %s", c.claimed, c.topic, c.key != nil, got, c.want)
		}
	}
}

func TestUnlistedServices(t *testing.T) {
	strict := testProducers()
	strict.refuseUnlisted = true
	for claimed, want := range map[string]string{"web": "unknown_service", "": "unknown_service", "shop": "shop unverified"} {
		if got := outcome(strict, "open", claimed, nil); got != want {
			t.Errorf("%q: got %s, want %s", claimed, got, want)
		}
	}
	if got := outcome(new(Producers), "open", "web", loansKey); got != "web unverified" {
		t.Errorf("with no producers file: got %s", got)
	}
}

func TestAProvenServiceIsNoLongerListedAsEscaped(t *testing.T) {
	e := schemas.AuditEventV1{Service: `cards\x00`, Escaped: []string{"message", "service"}}
	if refusal := testProducers().Establish(&e, "bound", Proof{}); refusal != nil || e.Service != "cards" || !slices.Equal(e.Escaped, []string{"message"}) {
		t.Errorf("got %+v, %v", e, refusal)
	}
}

func TestAnInvisibleCharacterAnywhereMakesNoOtherName(t *testing.T) {
	for _, name := range []string{"cards", "Card-Service/2", "z\u00fcrich", "\uce74\ub4dc"} {
		for _, spelling := range []string{name, strings.ToUpper(name), norm.NFD.String(name)} {
			for at := range spelling + "." {
				for _, invisible := range []string{" ", "\t", "\x00", "\xff", "\u00a0", "\u00ad", "\u200b", "\u202e", "\ufe0f", "\u3164"} {
					// Fold is given a name as the decoder escaped it.
					disguised, _ := avro.Escape(spelling[:at] + invisible + spelling[at:])
					if Fold(disguised) != Fold(name) {
						t.Errorf("%+q folds to %+q, and %+q to %+q", disguised, Fold(disguised), name, Fold(name))
					}
				}
			}
		}
	}
}

func signedRecord() *kgo.Record {
	r := &kgo.Record{Value: []byte("value"), Headers: []kgo.RecordHeader{
		{Key: "__value_schema_id", Value: []byte("schema")}, {Key: idempotencyHeader, Value: []byte("id")}, {Key: "traceparent", Value: []byte("trace")},
	}}
	Sign(r, loansKey, idempotencyHeader)
	return r
}

func TestASignatureCoversExactlyWhatAffectsTheEvent(t *testing.T) {
	add := func(key, value string) func(*kgo.Record) {
		return func(r *kgo.Record) { r.Headers = append(r.Headers, kgo.RecordHeader{Key: key, Value: []byte(value)}) }
	}
	for name, c := range map[string]struct {
		change func(*kgo.Record)
		valid  bool
	}{
		"another key and topic":  {func(r *kgo.Record) { r.Key, r.Topic = []byte("k"), "other" }, true},
		"a foreign header":       {add("foreign", "x"), true},
		"an empty schema header": {add("__value_schema_id", ""), true},
		"another value":          {func(r *kgo.Record) { r.Value = []byte("other") }, false},
		"another schema":         {add("__value_schema_id", "other"), false},
		"another id":             {add(idempotencyHeader, "other"), false},
		"a hidden id":            {add(idempotencyHeader, ""), false},
		"another trace":          {add("traceparent", "other"), false},
		"a byte moved between parts": {func(r *kgo.Record) {
			r.Headers[2].Value, r.Value = []byte("tracev"), []byte("alue")
		}, false},
	} {
		r := signedRecord()
		c.change(r)
		if proof := testProducers().Prove(r, "loans", idempotencyHeader); (proof.KeyID == idOf(loansKey)) != c.valid {
			t.Errorf("%s: got %+v", name, proof)
		}
	}
}

// FuzzSignatureHeader replaces the header of a signed record. Every spelling of
// the real signature must verify with one digest, and any other header is refused.
func FuzzSignatureHeader(f *testing.F) {
	p, original := testProducers(), signedRecord()
	want, text := p.Prove(original, "loans", idempotencyHeader), string(original.Headers[3].Value)
	signature := ed25519.Sign(loansKey, signedBytes(original, idempotencyHeader, false))
	for _, seed := range []string{
		text, " " + text + "\n", text[:40] + "\r\n" + text[40:], text[:85] + string(text[85]+1) + "==",
		text[:86], text[:44], text + text, text + "?", "", " ", "\x00\xff",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		r := &kgo.Record{Value: original.Value, Headers: slices.Clone(original.Headers)}
		r.Headers[3].Value = []byte(header)
		proof := p.Prove(r, "loans", idempotencyHeader)
		refusal := p.Establish(&schemas.AuditEventV1{Service: "loans"}, r.Topic, proof)
		decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(header))
		if genuine := err == nil && bytes.Equal(decoded, signature); genuine != (refusal == nil) || genuine != (proof == want) {
			t.Fatalf("%q: got %+v and %v", header, proof, refusal)
		}
	})
}
