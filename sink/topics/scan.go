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
)

// ClockSlack is how far the clocks of instances and brokers may differ. A scan
// for what was published after some time starts that much earlier.
const ClockSlack = 15 * time.Minute

// Scan calls fn with each committed record that a topic now holds, from a time
// on or, given the zero time, from the start. It goes partition by partition,
// and waits for transactions that are open.
func Scan(ctx context.Context, client *kgo.Client, topic string, since time.Time, fn func(*kgo.Record) error) error {
	return ScanCommands(ctx, client, math.MaxInt32, topic, since, fn)
}

// ScanCommands is Scan for a topic that others write, with the limit of FetchCommands.
func ScanCommands(ctx context.Context, client *kgo.Client, limit int, topic string, since time.Time, fn func(*kgo.Record) error) error {
	admin := kadm.NewClient(client)
	var starts kadm.ListedOffsets
	var err error
	if since.IsZero() {
		starts, err = admin.ListStartOffsets(ctx, topic)
	} else {
		starts, err = admin.ListOffsetsAfterMilli(ctx, since.UnixMilli(), topic)
	}
	if err = errors.Join(err, starts.Error()); err != nil {
		return fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	ends, err := admin.ListEndOffsets(ctx, topic)
	if err = errors.Join(err, ends.Error()); err != nil {
		return fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	for _, start := range starts.Offsets().Sorted() {
		end, _ := ends.Lookup(topic, start.Partition)
		for from := start.At; from < end.Offset; {
			var records []*kgo.Record
			if records, from, err = FetchCommands(ctx, client, limit, topic, start.Partition, from, end.Offset); err != nil {
				return err
			}
			for _, r := range records {
				if err := fn(r); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Fetch returns a partition's next committed records between from and to, and
// the offset to go on from. A consumer would not do: it cannot tell a range
// whose last offsets are empty from one that is slow to arrive.
func Fetch(ctx context.Context, client *kgo.Client, topic string, partition int32, from, to int64) ([]*kgo.Record, int64, error) {
	return FetchCommands(ctx, client, math.MaxInt32, topic, partition, from, to)
}

// FetchCommands is Fetch for a topic that others write. It keeps at most limit
// bytes of each compressed batch, as an Inflater does.
func FetchCommands(ctx context.Context, client *kgo.Client, limit int, topic string, partition int32, from, to int64) ([]*kgo.Record, int64, error) {
	response, err := fetch(ctx, client, topic, partition, from)
	if err != nil {
		return nil, from, fmt.Errorf("read %s/%d at offset %d: %w", topic, partition, from, err)
	}
	fetched, next := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{
		Topic: topic, Partition: partition, Offset: from, IsolationLevel: kgo.ReadCommitted(),
	}, response, NewInflater(limit), nil)
	if fetched.Err != nil && !errors.Is(fetched.Err, ErrFetchFull) {
		return nil, from, fmt.Errorf("read %s/%d at offset %d: %w", topic, partition, from, fetched.Err)
	}
	if len(response.RecordBatches) == 0 && response.LastStableOffset >= to {
		next = to // compaction has emptied the rest
	}
	records := fetched.Records
	for len(records) > 0 && records[len(records)-1].Offset >= to {
		records = records[:len(records)-1]
	}
	return records, min(max(next, from), to), nil
}

func fetch(ctx context.Context, client *kgo.Client, topic string, partition int32, from int64) (*kmsg.FetchResponseTopicPartition, error) {
	details, err := kadm.NewClient(client).ListTopics(ctx, topic)
	if err = errors.Join(err, details.Error()); err != nil {
		return nil, err
	}
	detail, found := details[topic].Partitions[partition]
	if !found || detail.Leader < 0 {
		return nil, kerr.LeaderNotAvailable
	}

	wanted := kmsg.NewFetchRequestTopicPartition()
	wanted.Partition, wanted.FetchOffset, wanted.PartitionMaxBytes = partition, from, 1<<20
	request := kmsg.NewPtrFetchRequest()
	request.MaxWaitMillis, request.MinBytes, request.IsolationLevel = 500, 1, 1
	request.Topics = []kmsg.FetchRequestTopic{{Topic: topic, TopicID: details[topic].ID, Partitions: []kmsg.FetchRequestTopicPartition{wanted}}}

	answer, err := client.Broker(int(detail.Leader)).RetriableRequest(ctx, request)
	if err != nil {
		return nil, err
	}
	response := answer.(*kmsg.FetchResponse)
	if err := kerr.ErrorForCode(response.ErrorCode); err != nil {
		return nil, err
	}
	if len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1 {
		return nil, errors.New("the broker left the partition out of its answer")
	}
	return &response.Topics[0].Partitions[0], nil
}
