package topics

import (
	"crypto/sha256"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Digest is equal for two records with the same key, headers and value. It is never stored.
type Digest [sha256.Size]byte

// DigestOf leaves out a dead letter's reason and message, which change with each retry.
func DigestOf(r *kgo.Record) Digest {
	hash := sha256.New()
	part := func(b []byte) { _, _ = fmt.Fprintf(hash, "%d:%s", len(b), b) }
	part(r.Key)
	part(r.Value)
	for _, h := range r.Headers {
		if h.Key != headerReason && h.Key != headerMessage {
			part([]byte(h.Key))
			part(h.Value)
		}
	}
	return Digest(hash.Sum(nil))
}

// IsPointer reports whether a record of the dead-letter topic leaves the original out.
func IsPointer(r *kgo.Record) bool { return event.Header(r, headerPointer) != nil }

// LetterDigest returns the digest of a dead letter's record, as it is on a topic that has room for it.
func (o *Output) LetterDigest(d *event.DeadLetter) Digest {
	small := *d
	small.Key, small.Value = nil, nil
	return DigestOf(&kgo.Record{Key: d.Key, Value: d.Value, Headers: o.DeadLetter(&small).Headers})
}
