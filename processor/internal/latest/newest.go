package latest

import (
	"context"
	"hash/maphash"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/postgres"
)

// newestTimeCache spares the latest loop a look-up in Postgres for most events that
// come in order. An event that is later than all that was stored when the
// partitions were assigned, and than all of its target's since, is later than
// whatever the latest topic holds, and can be published as it is.
type newestTimeCache struct {
	store       *postgres.Store
	incarnation position.Incarnation

	assignedAt *time.Time
	// floor is the latest event time that Postgres held at the assignment, or has dropped since.
	floor int64
	// marks are the latest times seen, in microseconds, kept like a count-min
	// sketch. A target's hash picks three marks of one row, and its events raise
	// all three, so the lowest is never earlier than the target's newest event.
	// Other targets can make it later, which only costs a look-up.
	marks [1 << 16][8]int64
}

var markSeed = maphash.MakeSeed()

// superseded reports which events not to publish, as Store.Superseded does. It
// may let an event pass although Postgres has a newer one. That is harmless,
// because the newer one comes later on the topic and replaces it.
func (c *newestTimeCache) superseded(ctx context.Context, assignedAt *time.Time, events []event.Outline) ([]bool, error) {
	reassigned := assignedAt != c.assignedAt
	floor, err := c.store.LatestTime(ctx, c.incarnation, reassigned)
	if err != nil {
		return nil, err
	}
	c.assignedAt, c.floor = assignedAt, max(c.floor, floor.UnixMicro())

	var unsure []event.Outline
	var places []int
	for i, e := range events {
		if seen := c.raise(e.Target, e.Micros); e.Micros <= max(seen, c.floor) || e.Encoded == nil {
			unsure, places = append(unsure, e), append(places, i)
		}
	}
	superseded := make([]bool, len(events))
	if len(unsure) == 0 {
		return superseded, nil
	}
	answers, err := c.store.Superseded(ctx, c.incarnation, unsure)
	for i, answer := range answers {
		superseded[places[i]] = answer
	}
	return superseded, err
}

// raise notes a time for a target. It returns a time that is at least as late
// as every time that was noted for the target before.
func (c *newestTimeCache) raise(target string, at int64) (before int64) {
	hash := maphash.String(markSeed, target)
	row := &c.marks[uint16(hash)]
	x, y, z := &row[hash>>16%8], &row[hash>>19%8], &row[hash>>22%8]
	before = min(*x, *y, *z)
	*x, *y, *z = max(*x, at), max(*y, at), max(*z, at)
	return before
}
