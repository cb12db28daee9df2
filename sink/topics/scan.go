package topics

import (
	"context"
	"errors"
	"fmt"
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
	return ScanCommands(ctx, client, NoLimit, topic, since, fn)
}

// ScanCommands is Scan for a topic that others write, with the limit of NewInflater.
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
		reader := NewReader(client, limit, topic, start.Partition)
		for from := start.At; from < end.Offset; {
			var records []*kgo.Record
			if records, from, err = reader.Read(ctx, from, end.Offset); err != nil {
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

// Fetch is one Read of a topic that auditsink writes.
func Fetch(ctx context.Context, client *kgo.Client, topic string, partition int32, from, to int64) ([]*kgo.Record, int64, error) {
	return NewReader(client, NoLimit, topic, partition).Read(ctx, from, to)
}

// Reader reads ranges of a partition. A consumer would not do: it cannot tell a
// range whose last offsets are empty from one that is slow to arrive.
//
// It keeps its last fetch, so that a large batch is not inflated from its start
// again for each window of it.
type Reader struct {
	client    *kgo.Client
	inflater  *Inflater
	topic     string
	partition int32

	// Between start and end, the partition has the records of window and then those of rest.
	start, end int64
	window     []*kgo.Record
	rest       *Unpacker
}

// NewReader returns a reader with the limit of NewInflater.
func NewReader(client *kgo.Client, limit int, topic string, partition int32) *Reader {
	return &Reader{client: client, inflater: NewInflater(limit), topic: topic, partition: partition}
}

// ErrInflatesTooFar means that a batch is over the size given to GiveUpAfter.
var ErrInflatesTooFar = errors.New("it inflates too far")

// GiveUpAfter is for a caller with a deadline. It makes Read return
// ErrInflatesTooFar for a batch that inflates to more than size bytes.
func (r *Reader) GiveUpAfter(size int64) { r.inflater.mostPacked = size }

// Read returns the next committed records between from and to, and the offset to
// go on from. The context bounds the wait for the broker, and not the inflating.
func (r *Reader) Read(ctx context.Context, from, to int64) (records []*kgo.Record, next int64, err error) {
	if from < r.start || from >= r.end {
		err = r.load(ctx, from, to)
	}
	for r.start = from; err == nil; r.window, err = r.rest.Window(from) {
		for len(r.window) > 0 && r.window[0].Offset < from {
			r.window = r.window[1:]
		}
		if len(r.window) > 0 || r.rest.Done() {
			break
		}
	}
	if err != nil {
		r.end = 0
		return nil, from, fmt.Errorf("read %s/%d at offset %d: %w", r.topic, r.partition, from, err)
	}
	if records, next = r.window, r.end; !r.rest.Done() {
		next = records[len(records)-1].Offset + 1
	}
	for len(records) > 0 && records[len(records)-1].Offset >= to {
		records = records[:len(records)-1]
	}
	return records, min(max(next, from), to), nil
}

func (r *Reader) load(ctx context.Context, from, to int64) error {
	r.window, r.rest = nil, nil
	response, err := fetch(ctx, r.client, r.topic, r.partition, from)
	if err != nil {
		return err
	}
	r.inflater.beginFetch()
	fetched, next := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{
		Topic: r.topic, Partition: r.partition, Offset: from, IsolationLevel: kgo.ReadCommitted(),
	}, response, r.inflater, nil)
	if fetched.Err != nil && !errors.Is(fetched.Err, ErrFetchFull) {
		return fetched.Err
	}
	// Compaction may have emptied the rest of the range, or the end of a packed batch.
	if len(response.RecordBatches) == 0 && response.LastStableOffset >= to {
		next = to
	}
	r.end, r.rest = max(next, endOfFirstBatch(response.RecordBatches)), r.inflater.Unpack(fetched.Records)
	return nil
}

// endOfFirstBatch returns the offset after the first batch, or 0 unless that is there in full.
func endOfFirstBatch(batches []byte) int64 {
	var first kmsg.RecordBatch
	if first.ReadFrom(batches) != nil || first.Magic != 2 {
		return 0
	}
	return first.FirstOffset + int64(first.LastOffsetDelta) + 1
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
