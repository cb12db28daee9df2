package consumer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/topics"
)

const (
	// IdleAfter is how long a poll waits for a batch's first record.
	IdleAfter = 500 * time.Millisecond
	// backlogWait replaces a shorter --batch-wait while Kafka is known to hold
	// more: a backlog clears sooner in full batches.
	backlogWait = 250 * time.Millisecond
)

// Poll returns a batch, bounded by count, bytes and time. It is empty if the
// topics are quiet or ctx has ended. Each fetched topic must pass check.
func (m *Member) Poll(ctx context.Context, most int, check func(kgo.FetchTopic) error) ([]*kgo.Record, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timer := time.AfterFunc(IdleAfter, cancel)
	defer timer.Stop()

	const step = 500 // how many records are taken before the batch's size is checked again
	buf := pollBuffer{behind: map[Partition]bool{}}
	for ctx.Err() == nil && len(buf.records) < most && buf.size < m.limits.BatchBytes {
		for _, fetch := range m.session.PollRecords(ctx, min(step, most-len(buf.records))) {
			for _, topic := range fetch.Topics {
				if err := check(topic); err != nil {
					return nil, err
				}
				for _, partition := range topic.Partitions {
					if err := fetchError(ctx, topic.Topic, partition); err != nil {
						return nil, err
					}
					buf.add(topic.Topic, partition)
				}
			}
		}
		if len(buf.records) > 0 {
			timer.Reset(buf.wait(m.limits.BatchWait) - time.Since(buf.since))
		}
	}
	return buf.records, nil
}

// Partition names one partition of a topic.
type Partition struct {
	Topic  string
	Number int32
}

// pollBuffer collects the records of one batch over several fetches.
type pollBuffer struct {
	records []*kgo.Record
	size    int
	since   time.Time
	// behind are the partitions of which Kafka holds more.
	behind map[Partition]bool
}

func (buf *pollBuffer) add(topic string, p kgo.FetchPartition) {
	if len(p.Records) == 0 {
		return
	}
	if len(buf.records) == 0 {
		buf.since = time.Now()
	}
	for _, r := range p.Records {
		buf.size += event.Size(r)
	}
	buf.records = append(buf.records, p.Records...)
	if key := (Partition{topic, p.Partition}); p.Records[len(p.Records)-1].Offset+1 < p.LastStableOffset {
		buf.behind[key] = true
	} else {
		delete(buf.behind, key)
	}
}

// wait returns how long the batch may wait for more records after its first.
func (buf *pollBuffer) wait(configured time.Duration) time.Duration {
	if len(buf.behind) > 0 {
		return max(configured, backlogWait)
	}
	return configured
}

func fetchError(ctx context.Context, topic string, p kgo.FetchPartition) error {
	switch {
	case p.Err == nil, errors.Is(p.Err, topics.ErrFetchFull), topic == "" && errors.Is(p.Err, ctx.Err()):
		return nil
	case topic == "":
		return p.Err
	}
	return fmt.Errorf("read %s/%d: %w", topic, p.Partition, p.Err)
}
