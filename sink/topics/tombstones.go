package topics

import (
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/event"
)

// headerExpired marks a tombstone as retention's, and holds its event's time.
const headerExpired = "auditsink-expired"

// Tombstones returns what removes a record of the events topic, for a producer
// that leaves partitions as they are given. If partitions were added since the
// record, a second one goes to the target's present owner, who alone may act
// on it for the latest topic.
func Tombstones(r *kgo.Record, eventTime time.Time, partitions int) []*kgo.Record {
	target := event.Header(r, headerTarget)
	owner := int32(kgo.StickyKeyPartitioner(nil).ForTopic(r.Topic).Partition(&kgo.Record{Key: target}, partitions))
	tombstones := []*kgo.Record{{Topic: r.Topic, Partition: owner, Key: r.Key, Headers: []kgo.RecordHeader{
		{Key: headerTarget, Value: target},
		{Key: headerExpired, Value: []byte(eventTime.UTC().Format(time.RFC3339Nano))},
	}}}
	if owner != r.Partition {
		tombstones = append(tombstones, &kgo.Record{Topic: r.Topic, Partition: r.Partition, Key: r.Key})
	}
	return tombstones
}

// Expired returns the id, time and target of the event that one of retention's
// tombstones stands for, or nil for any other record. Its Encoded is nil, so
// that Output.Latest makes a tombstone of it.
func Expired(r *kgo.Record) *event.Event {
	if r.Value != nil {
		return nil
	}
	e := new(event.Event)
	var badID, badTime error
	var found bool
	e.ID, badID = uuid.ParseBytes(r.Key)
	e.EventTime, badTime = time.Parse(time.RFC3339Nano, string(event.Header(r, headerExpired)))
	e.Target.Type, e.Target.ID, found = strings.Cut(string(event.Header(r, headerTarget)), "/")
	if badID != nil || badTime != nil || !found {
		return nil
	}
	e.EventID = e.ID.String()
	return e
}
