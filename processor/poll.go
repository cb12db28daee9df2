package processor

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
	// idleAfter is how long a poll waits for a batch's first record.
	idleAfter = 500 * time.Millisecond
	// backlogWait replaces a shorter --batch-wait while Kafka is known to hold
	// more: a backlog clears sooner in full batches.
	backlogWait = 250 * time.Millisecond
)

// poll returns a batch, bounded by count, bytes and time. It is empty if the
// topics are quiet or ctx has ended. Each fetched topic must pass check.
func (m *member) poll(ctx context.Context, most int, check func(kgo.FetchTopic) error) ([]*kgo.Record, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timer := time.AfterFunc(idleAfter, cancel)
	defer timer.Stop()

	const step = 500 // records between two looks at the size
	g := gathering{behind: map[partitionKey]bool{}}
	for ctx.Err() == nil && len(g.records) < most && g.size < m.limits.BatchBytes {
		for _, fetch := range m.session.PollRecords(ctx, min(step, most-len(g.records))) {
			for _, topic := range fetch.Topics {
				if err := check(topic); err != nil {
					return nil, err
				}
				for _, partition := range topic.Partitions {
					if err := fetchError(ctx, topic.Topic, partition); err != nil {
						return nil, err
					}
					g.add(topic.Topic, partition)
				}
			}
		}
		if len(g.records) > 0 {
			timer.Reset(g.timeLeft(m.limits.BatchWait))
		}
	}
	return g.records, nil
}

// gathering is a batch while it is polled.
type gathering struct {
	records []*kgo.Record
	size    int
	since   time.Time
	// behind are the partitions of which Kafka holds more.
	behind map[partitionKey]bool
}

func (g *gathering) add(topic string, p kgo.FetchPartition) {
	if len(p.Records) == 0 {
		return
	}
	if len(g.records) == 0 {
		g.since = time.Now()
	}
	for _, r := range p.Records {
		g.size += event.Size(r)
	}
	g.records = append(g.records, p.Records...)
	if key := (partitionKey{topic, p.Partition}); p.Records[len(p.Records)-1].Offset+1 < p.LastStableOffset {
		g.behind[key] = true
	} else {
		delete(g.behind, key)
	}
}

func (g *gathering) timeLeft(wait time.Duration) time.Duration {
	if len(g.behind) > 0 {
		wait = max(wait, backlogWait)
	}
	return wait - time.Since(g.since)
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
