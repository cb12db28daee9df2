package topics

import (
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// The headers of a record on the dead-letter topic.
const (
	headerPrefix    = "auditsink-"
	headerReason    = headerPrefix + "reason"
	headerMessage   = headerPrefix + "message"
	headerRecordID  = headerPrefix + "record-id"
	headerTopic     = headerPrefix + "topic"
	headerPartition = headerPrefix + "partition"
	headerOffset    = headerPrefix + "offset"
	// headerPointer stands for a record that is left out, and says where it is.
	headerPointer = headerPrefix + "pointer"
	// renamedPrefix goes before an original header that could pass for ours.
	renamedPrefix = headerPrefix + "original-"
)

// letterHeaders are on every dead letter.
var letterHeaders = []string{headerReason, headerMessage, headerRecordID, headerTopic, headerPartition, headerOffset}

// Original returns a record that was fed back from the dead-letter topic as its
// producer first sent it: without our headers, and with the producer's under
// their own names. So headers cannot pile up, and a signature counts again. Any
// other record is returned as it is.
func Original(r *kgo.Record) *kgo.Record {
	ours, renamed := 0, false
	for _, h := range r.Headers {
		if i := slices.Index(letterHeaders, h.Key); i >= 0 {
			ours |= 1 << i
		}
		renamed = renamed || strings.HasPrefix(h.Key, renamedPrefix+headerPrefix)
	}
	if !renamed && ours != 1<<len(letterHeaders)-1 {
		return r
	}
	original := *r
	original.Headers = nil
	// Of headers with one name the last counts, so a new signature replaces the one that was fed back.
	seen := map[string]bool{headerPointer: true, headerUnread: true}
	for _, h := range slices.Backward(r.Headers) {
		// Earlier releases added the prefix once for each round.
		for strings.HasPrefix(h.Key, renamedPrefix+headerPrefix) {
			h.Key = h.Key[len(renamedPrefix):]
		}
		if strings.HasPrefix(h.Key, headerPrefix) {
			if seen[h.Key] || slices.Contains(letterHeaders, h.Key) {
				continue
			}
			seen[h.Key] = true
		}
		original.Headers = append(original.Headers, h)
	}
	slices.Reverse(original.Headers)
	return &original
}

// DeadLetter returns a dead letter's record: the original, with the reason and
// the origin in headers. One that would not fit, or that field rules apply to,
// is left in Postgres.
func (o *Output) DeadLetter(d *event.DeadLetter) *kgo.Record {
	ours := []kgo.RecordHeader{
		{Key: headerReason, Value: []byte(d.Reason)},
		{Key: headerMessage, Value: []byte(d.Message)},
		{Key: headerRecordID, Value: []byte(d.RecordID.String())},
		{Key: headerTopic, Value: []byte(d.Topic)},
		{Key: headerPartition, Value: strconv.AppendInt(nil, int64(d.Partition), 10)},
		{Key: headerOffset, Value: strconv.AppendInt(nil, d.Offset, 10)},
	}
	r := &kgo.Record{Topic: o.names.DeadLetters, Key: d.Key, Value: d.Value, Headers: ours}
	for _, h := range d.Headers {
		if strings.HasPrefix(h.Key, headerPrefix) {
			h.Key = renamedPrefix + h.Key
		}
		r.Headers = append(r.Headers, h)
	}
	if d.Form != event.FormOriginal || event.Size(r) > o.room(r.Topic) {
		r.Key, r.Value = nil, nil
		r.Headers = append(ours, kgo.RecordHeader{Key: headerPointer, Value: []byte("audit.dead_letters")})
	}
	return r
}

// ParseDeadLetter returns which record a record of the dead-letter topic stands
// for and why it was refused, or nil if it is not ours.
func ParseDeadLetter(r *kgo.Record) (uuid.UUID, *schemas.Refusal) {
	id, err := uuid.ParseBytes(event.Header(r, headerRecordID))
	reason, message := event.Header(r, headerReason), event.Header(r, headerMessage)
	if err != nil || len(reason) == 0 || len(message) == 0 {
		return uuid.Nil, nil
	}
	text := func(b []byte) string { s, _ := avro.Escape(string(b)); return s }
	return id, &schemas.Refusal{Reason: schemas.Reason(text(reason)), Message: text(message)}
}
