package topics

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

const headerMAC = headerPrefix + "mac"

// Internal is the internal topic. Its records carry a MAC under a key from
// Postgres, so that the right to write to Kafka is not enough to forge one.
type Internal struct {
	Topic string
	Key   []byte
}

// Record returns the record for a request from the outbox.
func (i Internal) Record(request []byte) *kgo.Record {
	return &kgo.Record{Topic: i.Topic, Value: request, Headers: []kgo.RecordHeader{{Key: headerMAC, Value: i.mac(request)}}}
}

// Signed reports whether a record has a MAC, and whether that is under our key.
func (i Internal) Signed(r *kgo.Record) (signed, ours bool) {
	mac := event.Header(r, headerMAC)
	return len(mac) == hex.EncodedLen(sha256.Size), hmac.Equal(mac, i.mac(r.Value))
}

// Parse returns the request in a record, or refuses a record that is not ours.
func (i Internal) Parse(r *kgo.Record) (request event.Request, err error) {
	if _, ours := i.Signed(r); !ours {
		return request, schemas.Refuse(schemas.ReasonImpersonation, "header %s: the record was not written by this auditsink", headerMAC)
	}
	if err := json.Unmarshal(r.Value, &request); err != nil {
		return request, schemas.Refuse(schemas.ReasonMalformedPayload, "the value is no request")
	}
	// Whoever runs the database can queue anything, so no request may stop an instance.
	switch {
	case request.Version != event.RequestVersion:
		return request, schemas.Refuse(schemas.ReasonMalformedPayload, "version: the request has %d, and this auditsink knows only %d", request.Version, event.RequestVersion)
	case request.DroppedBytes > 0:
		return request, schemas.Refuse(schemas.ReasonTooLarge, "the outbox had a request of %d bytes, which auditsink cannot have queued", request.DroppedBytes)
	case (request.Event == nil) == (request.Retry == uuid.Nil), request.Event == nil && request.Redaction != nil:
		return request, schemas.Refuse(schemas.ReasonMalformedPayload, "a request has either an own event or a retry, and a redaction only with its event")
	}
	return request, nil
}

func (i Internal) mac(value []byte) []byte {
	mac := hmac.New(sha256.New, i.Key)
	mac.Write(value)
	return hex.AppendEncode(nil, mac.Sum(nil))
}
