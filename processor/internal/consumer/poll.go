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

// Cursors are what a loop knows of its partitions.
type Cursors interface {
	// CheckTopic may refuse what was fetched of a topic.
	CheckTopic(kgo.FetchTopic) error
	// Next returns the first offset of a partition that the loop still needs.
	Next(Partition) int64
}

// Poll returns a batch, bounded by count, bytes and time. It is empty if the
// topics are quiet or ctx has ended.
//
// A large compressed batch is spread over many polls, while the client counts all
// of it as polled. So the caller must set the offsets of each commit itself. Only
// a member whose inflater has topics.NoLimit need not, and it may have nil cursors.
func (m *Member) Poll(ctx context.Context, most int, cursors Cursors) ([]*kgo.Record, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timer := time.AfterFunc(IdleAfter, cancel)
	defer timer.Stop()

	const step = 500 // how many records are taken before the batch's size is checked again
	buf := pollBuffer{behind: map[Partition]bool{}}
	for ctx.Err() == nil && len(buf.records) < most && buf.size < m.limits.BatchBytes {
		if len(m.polled) == 0 {
			if err := m.fetch(ctx, min(step, most-len(buf.records)), cursors); err != nil {
				return nil, err
			}
		}
		if err := m.take(&buf, most, cursors); err != nil {
			return nil, err
		}
		if len(buf.records) > 0 {
			timer.Reset(buf.wait(m.limits.BatchWait) - time.Since(buf.since))
		}
	}
	return buf.records, nil
}

// polledPartition is what one poll of the client gave of a partition.
type polledPartition struct {
	Partition
	lastStableOffset int64
	records          *topics.Unpacker
}

func (m *Member) fetch(ctx context.Context, most int, cursors Cursors) error {
	for _, fetch := range m.session.PollRecords(ctx, most) {
		for _, topic := range fetch.Topics {
			if cursors != nil {
				if err := cursors.CheckTopic(topic); err != nil {
					return err
				}
			}
			for _, p := range topic.Partitions {
				if err := fetchError(ctx, topic.Topic, p); err != nil {
					return err
				}
				m.polled = append(m.polled, polledPartition{Partition{topic.Topic, p.Partition}, p.LastStableOffset, m.inflater.Unpack(p.Records)})
			}
		}
	}
	return nil
}

// take moves what was polled into the batch, as far as there is room to inflate it.
func (m *Member) take(buf *pollBuffer, most int, cursors Cursors) error {
	for len(m.polled) > 0 {
		p, from := m.polled[0], int64(0)
		if cursors != nil {
			from = cursors.Next(p.Partition)
		}
		records, err := p.records.Take(from, most-len(buf.records), m.limits.BatchBytes-buf.size)
		if err != nil {
			return err
		}
		buf.add(p.Topic, kgo.FetchPartition{Partition: p.Number, LastStableOffset: p.lastStableOffset, Records: records})
		if !p.records.Done() {
			break
		}
		m.polled[0], m.polled = polledPartition{}, m.polled[1:]
	}
	return nil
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
