package processor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/sink/postgres"
)

var errBehind = errors.New("the database is behind the group, and must be refilled")

// cursor is how far a worker knows a log's dispositions to be published.
type cursor struct {
	position.Log
	published int64
	// marked is how far Postgres has been told so.
	marked int64
}

// cursors are set on each assignment. They are not cleared when a partition is
// revoked, because franz-go's transact session may not report that. A stale
// cursor is harmless: what it says was published stays published, and the group
// refuses a commit for a partition that has moved.
type cursors struct {
	incarnation position.Incarnation

	mu  sync.Mutex
	all map[consumer.Partition]cursor
}

func (c *cursors) get(key consumer.Partition) cursor {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.all[key]
}

func (c *cursors) update(key consumer.Partition, log position.Log, published, marked int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.all == nil {
		c.all = map[consumer.Partition]cursor{}
	}
	old := c.all[key]
	c.all[key] = cursor{log, max(old.published, published), max(old.marked, marked)}
}

func (c *cursors) advance(key consumer.Partition, log position.Log, published int64) {
	c.update(key, log, published, 0)
}

func (c *cursors) checkIncarnation(current position.Incarnation) error {
	if current != c.incarnation {
		return outage.Of(outage.Postgres, postgres.ErrNewIncarnation)
	}
	return nil
}

// Next returns the first offset whose disposition is not known to be published.
func (c *cursors) Next(key consumer.Partition) int64 { return c.get(key).published }

// CheckTopic notices records of a topic that was re-created under its name.
func (c *cursors) CheckTopic(topic kgo.FetchTopic) error {
	for _, p := range topic.Partitions {
		if len(p.Records) > 0 && c.get(consumer.Partition{Topic: topic.Topic, Number: p.Partition}).TopicID != topic.TopicID {
			return fmt.Errorf("topic %s was re-created", topic.Topic)
		}
	}
	return nil
}

// markPublished lets Postgres know what the last batches published. While
// records flow, each batch does so for the one before.
func (w *worker) markPublished(ctx context.Context) error {
	ctx, cancel := consumer.BatchContext(ctx)
	defer cancel()
	w.cursors.mu.Lock()
	all := maps.Clone(w.cursors.all)
	w.cursors.mu.Unlock()
	for key, c := range all {
		if c.marked < c.published {
			if err := w.store.MarkPublished(ctx, c.Log, c.published); err != nil {
				return err
			}
			w.cursors.update(key, c.Log, c.published, c.published)
		}
	}
	return nil
}
