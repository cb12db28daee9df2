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

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

const (
	// Header holds a record's signature, in base64.
	Header = "auditsink-signature"
	// signatureContext is for domain separation: a signature that the same key made
	// for another purpose is not valid for a command.
	signatureContext = "auditsink command v1\n"
)

// signedBytes returns what a producer signs: the value, and the headers that affect
// the event. Of a repeated header it takes the same one as the decoder and the
// validator.
func signedBytes(r *kgo.Record, idempotencyHeader string) []byte {
	var schema []byte
	for _, h := range r.Headers {
		if h.Key == "__value_schema_id" && len(h.Value) > 0 {
			schema = h.Value
		}
	}
	out := append(make([]byte, 0, len(r.Value)+192), signatureContext...)
	for _, part := range [...][]byte{schema, event.Header(r, idempotencyHeader), event.Header(r, "traceparent"), r.Value} {
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(part))), part...)
	}
	return out
}

// Sign adds a signature to a record that is otherwise complete.
func Sign(r *kgo.Record, key ed25519.PrivateKey, idempotencyHeader string) {
	signature := ed25519.Sign(key, signedBytes(r, idempotencyHeader))
	r.Headers = append(r.Headers, kgo.RecordHeader{Key: Header, Value: base64.StdEncoding.AppendEncode(nil, signature)})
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
	signature, err := base64.StdEncoding.AppendDecode(nil, bytes.TrimSpace(header))
	sum := sha256.Sum256(signature)
	proof := Proof{Digest: hex.EncodeToString(sum[:16])}
	s := p.byTopic[r.Topic]
	if s == nil {
		s = p.byName[Fold(claimed)]
	}
	if s == nil || err != nil {
		return proof
	}
	signed := signedBytes(r, idempotencyHeader)
	for id, key := range s.keys {
		if ed25519.Verify(key, signed, signature) {
			proof.KeyID = id
			break
		}
	}
	return proof
}
