package topics

import (
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Tombstones returns what removes a record of the events topic, for a producer
// that leaves partitions as they are given. If partitions were added since the
// record, a second one goes to the target's present owner, who alone may act
// on it for the latest topic.
func Tombstones(r *kgo.Record, eventTime time.Time, partitions int) []*kgo.Record {
	target := event.Header(r, headerTarget)
	owner := partitionOf(target, partitions)
	tombstones := []*kgo.Record{{Topic: r.Topic, Partition: owner, Key: r.Key, Headers: []kgo.RecordHeader{
		{Key: headerTarget, Value: target},
		{Key: headerTime, Value: strconv.AppendInt(nil, eventTime.UnixMicro(), 10)},
	}}}
	if owner != r.Partition {
		tombstones = append(tombstones, &kgo.Record{Topic: r.Topic, Partition: r.Partition, Key: r.Key})
	}
	return tombstones
}

// partitionOf returns the partition that a target's records go to, on the events topic or the latest.
func partitionOf(target []byte, partitions int) int32 {
	return int32(kgo.StickyKeyPartitioner(nil).ForTopic("").Partition(&kgo.Record{Key: target}, partitions))
}
