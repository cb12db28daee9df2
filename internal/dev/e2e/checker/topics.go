package checker

import (
	"context"
	"fmt"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
)

// targetPartitions holds the partition of each target on one topic.
type targetPartitions map[string]int32

// compare checks a record against its row, which it returns if there is one.
func (c *check) compare(r *kgo.Record, e *event, key string, partitions targetPartitions) *stored {
	if home, seen := partitions[e.target()]; !seen {
		partitions[e.target()] = r.Partition
	} else if home != r.Partition {
		c.Scattered.add("%s is for a target that is also on partition %d", placeOf(r), home)
	}
	row := c.events[e.id]
	switch {
	case row == nil:
		c.Unexpected.add("%s is event %s, which is not in Postgres", placeOf(r), e.id)
	case string(r.Key) != key:
		c.Altered.add("%s has the key %q, want %q", placeOf(r), r.Key, key)
	case c.amended[e.id]: // only a key's last record counts, which lastRecords sees to
	case row.whole != e.wholeDigest(e.digest()) && (row.content != e.digest() || !c.refillable(e)):
		c.Altered.add("%s differs from the row of event %s: %+v", placeOf(r), e.id, e.Content)
	}
	return row
}

func (c *check) refillable(e *event) bool {
	i, sent := c.in.last[e.Place]
	return sent && i < c.in.refillable || e.Topic == c.Internal && c.in.refillable > 0
}

func (c *check) eventsTopic(ctx context.Context) error {
	partitions, last := targetPartitions{}, lastRecords{}
	defer last.compareAll(c)
	err := c.readTopic(ctx, c.Names.Events, func(r *kgo.Record, e *event) {
		last.note(c, r, e)
		if row := c.compare(r, e, e.id, partitions); row != nil && !c.rewrites(r, e) {
			if row.published++; row.published > 1 {
				c.Duplicated.add("event %s is on the topic again, at %s", e.id, placeOf(r))
			}
		}
	})
	for id, row := range c.events {
		if _, rewritten := last[id]; row.published == 0 && !rewritten {
			c.Lost.add("event %s is not on the events topic", id)
		}
	}
	return err
}

func (c *check) latestTopic(ctx context.Context) error {
	partitions, latest, last := targetPartitions{}, map[string]string{}, lastRecords{}
	defer last.compareAll(c)
	err := c.readTopic(ctx, c.Latest, func(r *kgo.Record, e *event) {
		c.LatestRecords++
		last.note(c, r, e)
		row, heldID := c.compare(r, e, e.target(), partitions), latest[string(r.Key)]
		if held := c.events[heldID]; row != nil && held != nil && (row.micros < held.micros || row.micros == held.micros && e.id < heldID) {
			c.WrongLatest.add("%s replaces event %s with the older %s", placeOf(r), heldID, e.id)
		}
		latest[string(r.Key)] = e.id
	})
	if err != nil {
		return err
	}
	c.Targets = len(latest)
	var key, id string
	err = c.each(ctx, `SELECT DISTINCT ON (target_type, target_id) target_type || '/' || coalesce(target_id, ''), event_id::text
		FROM audit.events ORDER BY target_type, target_id, event_time DESC, events.event_id DESC`, []any{&key, &id}, func() {
		if latest[key] != id {
			c.WrongLatest.add("the latest topic has event %q for %q, and SQL has %s", latest[key], key, id)
		}
		delete(latest, key)
	})
	for key := range latest {
		c.WrongLatest.add("the latest topic has %q, and SQL does not", key)
	}
	return err
}

func (c *check) lettersTopic(ctx context.Context) error {
	err := Read(ctx, c.Kafka, c.Names.DeadLetters, func(r *kgo.Record) error {
		ours, original := splitHeaders(r.Headers)
		row := c.letters[ours["record-id"]]
		if row == nil {
			c.Unexpected.add("%s is a dead letter that is not in Postgres", placeOf(r))
			return nil
		}
		origin := fmt.Sprintf("%s/%s/%s", ours["topic"], ours["partition"], ours["offset"])
		switch row.published++; {
		case row.published > 1:
			c.Duplicated.add("the dead letter of %s is on the topic again, at %s", row.Place, placeOf(r))
		case origin != row.String():
			c.Altered.add("%s gives its origin as %s, want %s", placeOf(r), origin, row.Place)
		case row.retries == 0 && (ours["reason"] != row.reason || ours["message"] != row.message):
			c.Altered.add("%s has another reason or message than its row", placeOf(r))
		case ours["pointer"] == "" && !row.erased && rawDigest(r.Key, r.Value, original) != row.raw:
			c.Altered.add("%s has another key, value or headers than %s", placeOf(r), row.Place)
		}
		return nil
	})
	for _, row := range c.letters {
		if row.published == 0 {
			c.Lost.add("the dead letter of %s is not on the topic", row.Place)
		}
	}
	return err
}

// splitHeaders parts a dead letter's headers into auditsink's and the producer's.
func splitHeaders(headers []kgo.RecordHeader) (ours map[string]string, original []kgo.RecordHeader) {
	ours = map[string]string{}
	for _, h := range headers {
		if name, ok := strings.CutPrefix(h.Key, "auditsink-"); ok && !strings.HasPrefix(name, "original-") {
			ours[name] = string(h.Value)
		} else {
			original = append(original, kgo.RecordHeader{Key: strings.TrimPrefix(h.Key, "auditsink-original-"), Value: h.Value})
		}
	}
	return ours, original
}
