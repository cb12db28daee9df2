package topics

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
)

// QuietTime is how long a partition with this max.compaction.lag.ms may go without a write
// before RollQuietPartitions gives it one.
func QuietTime(lag time.Duration) time.Duration { return min(lag/10, time.Hour) }

// RollQuietPartitions lets the brokers compact the partitions of the events and latest topics
// that nobody writes to.
//
// A broker never compacts a partition's active segment, and closes that segment only when a write
// finds it older than max.compaction.lag.ms. Without one, a record that was redacted or deleted
// stays for good. The write made here is the commit marker of an empty transaction, which no
// consumer is handed at either isolation level. The partitions themselves say when one is due, so
// there is no state to lose, and instances do not repeat each other's markers.
func RollQuietPartitions(ctx context.Context, client *kgo.Client, s *config.Settings) error {
	admin := kadm.NewClient(client)
	all, err := readSettings(ctx, admin, s.Topics.Events, s.Topics.Latest)
	if err != nil {
		return err
	}
	var quiet []kmsg.AddPartitionsToTxnRequestTopic
	for topic, settings := range all {
		const longest = math.MaxInt64 / int64(time.Millisecond)
		lag := time.Duration(min(settings.number("max.compaction.lag.ms", longest), longest)) * time.Millisecond
		partitions, err := quietPartitions(ctx, admin, topic, time.Now().Add(-QuietTime(lag)))
		if err != nil {
			return err
		}
		if len(partitions) > 0 {
			quiet = append(quiet, kmsg.AddPartitionsToTxnRequestTopic{Topic: topic, Partitions: partitions})
		}
	}
	if len(quiet) == 0 {
		return nil
	}
	if err := writeMarkers(ctx, s.Kafka, quiet); err != nil {
		return fmt.Errorf("write a transaction marker to the quiet partitions: %w", err)
	}
	return nil
}

// quietPartitions returns the partitions that have been written to, but not since the given time.
func quietPartitions(ctx context.Context, admin *kadm.Client, topic string, since time.Time) (quiet []int32, err error) {
	// A partition with no record since then is listed with its end offset.
	recent, err := admin.ListOffsetsAfterMilli(ctx, since.UnixMilli(), topic)
	ends, endErr := admin.ListEndOffsets(ctx, topic)
	if err := errors.Join(err, recent.Error(), endErr, ends.Error()); err != nil {
		return nil, fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	for partition, end := range ends[topic] {
		if end.Offset > 0 && recent[topic][partition].Offset == end.Offset {
			quiet = append(quiet, partition)
		}
	}
	return quiet, nil
}

// writeMarkers commits a transaction that includes the partitions and has no record. A crash
// leaves it to time out, and holds up no reader, since it has written nothing.
func writeMarkers(ctx context.Context, s config.Kafka, partitions []kmsg.AddPartitionsToTxnRequestTopic) error {
	// In later versions of these requests, only a record adds a partition to a transaction.
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(kmsg.AddPartitionsToTxn.Int16(), 3)
	versions.SetMaxKeyVersion(kmsg.EndTxn.Int16(), 3)
	id := s.TransactionalID("compaction")
	client, err := connect.Kafka(s, kgo.MaxVersions(versions), kgo.TransactionalID(id), kgo.TransactionTimeout(s.TransactionTimeout))
	if err != nil {
		return err
	}
	defer client.Close()
	producer, epoch, err := client.ProducerID(ctx)
	if err != nil {
		return err
	}

	add := kmsg.NewPtrAddPartitionsToTxnRequest()
	add.TransactionalID, add.ProducerID, add.ProducerEpoch, add.Topics = id, producer, epoch, partitions
	added, err := add.RequestWith(ctx, client)
	if err != nil {
		return err
	}
	for _, topic := range added.Topics {
		for _, p := range topic.Partitions {
			if err := kerr.ErrorForCode(p.ErrorCode); err != nil {
				return fmt.Errorf("%s/%d: %w", topic.Topic, p.Partition, err)
			}
		}
	}

	end := kmsg.NewPtrEndTxnRequest()
	end.TransactionalID, end.ProducerID, end.ProducerEpoch, end.Commit = id, producer, epoch, true
	ended, err := end.RequestWith(ctx, client)
	if err != nil {
		return err
	}
	return kerr.ErrorForCode(ended.ErrorCode)
}
