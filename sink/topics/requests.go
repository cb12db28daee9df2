package topics

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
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
	if request.Version > event.RequestVersion {
		return request, outage.Fatalf("%s/%d/%d is a request of version %d, from a newer auditsink: upgrade this one", r.Topic, r.Partition, r.Offset, request.Version)
	}
	return request, nil
}

func (i Internal) mac(value []byte) []byte {
	mac := hmac.New(sha256.New, i.Key)
	mac.Write(value)
	return hex.AppendEncode(nil, mac.Sum(nil))
}
