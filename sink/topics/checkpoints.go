package topics

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/outage"
)

// Checkpoints is the topic on which checkpoints are published, out of reach of
// whoever runs the database.
type Checkpoints struct {
	Client *kgo.Client
	Topic  string

	topicID kadm.TopicID
	next    int64
}

// Publish writes a checkpoint's note. Its key lets compaction keep the last
// one of each hour.
func (c *Checkpoints) Publish(ctx context.Context, checkpoint *ledger.Checkpoint) error {
	record := &kgo.Record{Topic: c.Topic, Key: []byte(checkpoint.Hour()), Value: []byte(checkpoint.Note)}
	return outage.Of(outage.Kafka, Produce(ctx, c.Client, []*kgo.Record{record}))
}

// ReadNew calls fn with each note that has come since the last call.
func (c *Checkpoints) ReadNew(ctx context.Context, fn func(note string)) error {
	admin := kadm.NewClient(c.Client)
	details, err := admin.ListTopics(ctx, c.Topic)
	if err = errors.Join(err, details.Error()); err != nil {
		return outage.Of(outage.Kafka, fmt.Errorf("find topic %s: %w", c.Topic, err))
	}
	if n := len(details[c.Topic].Partitions); n != 1 {
		return outage.Fatalf("topic %s has %d partitions: create it with one", c.Topic, n)
	}
	starts, startErr := admin.ListStartOffsets(ctx, c.Topic)
	ends, endErr := admin.ListEndOffsets(ctx, c.Topic)
	if err := errors.Join(startErr, starts.Error(), endErr, ends.Error()); err != nil {
		return outage.Of(outage.Kafka, fmt.Errorf("list the offsets of %s: %w", c.Topic, err))
	}
	start, end := starts[c.Topic][0].Offset, ends[c.Topic][0].Offset
	if id := details[c.Topic].ID; id != c.topicID || c.next < start || c.next > end {
		c.topicID, c.next = id, start
	}
	for c.next < end {
		var records []*kgo.Record
		if records, c.next, err = Fetch(ctx, c.Client, c.Topic, 0, c.next, end); err != nil {
			return outage.Of(outage.Kafka, err)
		}
		for _, r := range records {
			fn(string(r.Value))
		}
	}
	return nil
}
