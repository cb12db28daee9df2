// Package origin establishes which service sent a command: by the topic that
// it came on, or by its signature. docs/trusted-producers.md has the formats.
package origin

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

const (
	// Header holds a record's signature, in base64.
	Header = "auditsink-signature"
	// version2 starts the header of a signature that also covers Apicurio's headers. The
	// decoder lets those choose the schema of a signed record only if it finds this.
	version2 = "v2:"

	schemaHeader   = "__value_schema_id"
	apicurioHeader = "apicurio.value."
)

// signedBytes returns what a producer signs: the value, and the headers that affect
// the event. Of a repeated header it takes the same one as the decoder and the
// validator.
func signedBytes(r *kgo.Record, idempotencyHeader string, v2 bool) []byte {
	var schema []byte
	for _, h := range r.Headers {
		if h.Key == schemaHeader && len(h.Value) > 0 {
			schema = h.Value
		}
	}
	// The first line is for domain separation: a signature that the same key made for
	// another purpose or version is not valid here.
	context, parts := "auditsink command v1\n", [][]byte{schema, event.Header(r, idempotencyHeader), event.Header(r, "traceparent"), r.Value}
	if v2 {
		context = "auditsink command v2\n"
		// The last header that names a schema counts, so their order is signed too.
		for _, h := range r.Headers {
			if isApicurios(h) || h.Key == schemaHeader {
				parts = append(parts, []byte(h.Key), h.Value)
			}
		}
	}
	out := append(make([]byte, 0, len(r.Value)+192), context...)
	for _, part := range parts {
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(part))), part...)
	}
	return out
}

func isApicurios(h kgo.RecordHeader) bool { return strings.HasPrefix(h.Key, apicurioHeader) }

// Sign adds a signature to a record that is otherwise complete. It uses version 2 only
// where that is needed, since older instances do not know it.
func Sign(r *kgo.Record, key ed25519.PrivateKey, idempotencyHeader string) {
	var header []byte
	v2 := slices.ContainsFunc(r.Headers, isApicurios)
	if v2 {
		header = []byte(version2)
	}
	signature := ed25519.Sign(key, signedBytes(r, idempotencyHeader, v2))
	r.Headers = append(r.Headers, kgo.RecordHeader{Key: Header, Value: base64.StdEncoding.AppendEncode(header, signature)})
}

// Proof is the result of checking a record's signature. It is zero for an unsigned
// record.
type Proof struct {
	// Digest is a hash of the signature, and identifies a signed record that has no
	// id. Unlike a hash of the value, it cannot be used to test guesses at a dropped
	// field.
	Digest string `json:"digest"`
	// KeyID names the service's key that verified the signature. It is empty if none
	// did.
	KeyID string `json:"keyId,omitempty"`
}

// Prove checks a record's signature against the keys of the service that it
// names, or that its topic is bound to.
func (p *Producers) Prove(r *kgo.Record, claimed, idempotencyHeader string) Proof {
	header := event.Header(r, Header)
	if len(header) == 0 {
		return Proof{}
	}
	// The digest is of the decoded bytes, so that a replay with other base64 text for
	// the same signature is still a duplicate.
	text, v2 := bytes.CutPrefix(bytes.TrimSpace(header), []byte(version2))
	signature, err := base64.StdEncoding.AppendDecode(nil, text)
	sum := sha256.Sum256(signature)
	proof := Proof{Digest: hex.EncodeToString(sum[:16])}
	s := p.byTopic[r.Topic]
	if s == nil {
		s = p.byName[Fold(claimed)]
	}
	if s == nil || err != nil {
		return proof
	}
	signed := signedBytes(r, idempotencyHeader, v2)
	for id, key := range s.keys {
		if ed25519.Verify(key, signed, signature) {
			proof.KeyID = id
			break
		}
	}
	return proof
}
