package processor

import (
	"context"
	"hash/maphash"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/postgres"
)

// highWater spares the latest loop a look-up in Postgres for most events that
// come in order. An event that is later than all that was stored when the
// partitions were assigned, and than all of its target's since, is later than
// whatever the latest topic holds, and can be published as it is.
type highWater struct {
	store       *postgres.Store
	incarnation position.Incarnation

	assignedAt *time.Time
	floor      int64
	// marks are the latest times seen, in microseconds. A target raises three of
	// one row, picked by its hash, so the lowest of those is never too early.
	// Other targets can make it too late, which only costs a look-up.
	marks [1 << 16][8]int64
}

var markSeed = maphash.MakeSeed()

// superseded reports which events not to publish, as Store.Superseded does,
// though it lets pass some that a newer one will follow.
func (h *highWater) superseded(ctx context.Context, assignedAt *time.Time, events []event.Outline) ([]bool, error) {
	reassigned := assignedAt != h.assignedAt
	floor, err := h.store.LatestTime(ctx, h.incarnation, reassigned)
	if err != nil {
		return nil, err
	}
	h.assignedAt, h.floor = assignedAt, max(h.floor, floor.UnixMicro())

	var unsure []event.Outline
	var places []int
	for i, e := range events {
		if seen := h.raise(e.Target, e.Micros); e.Micros <= max(seen, h.floor) || e.Encoded == nil {
			unsure, places = append(unsure, e), append(places, i)
		}
	}
	superseded := make([]bool, len(events))
	if len(unsure) == 0 {
		return superseded, nil
	}
	answers, err := h.store.Superseded(ctx, h.incarnation, unsure)
	for i, answer := range answers {
		superseded[places[i]] = answer
	}
	return superseded, err
}

// raise notes a target's time, and returns one that none noted before exceeds.
func (h *highWater) raise(target string, at int64) (before int64) {
	hash := maphash.String(markSeed, target)
	row := &h.marks[uint16(hash)]
	a, b, c := &row[hash>>16%8], &row[hash>>19%8], &row[hash>>22%8]
	before = min(*a, *b, *c)
	*a, *b, *c = max(*a, at), max(*b, at), max(*c, at)
	return before
}
