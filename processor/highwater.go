package processor

import (
	"context"
	"hash/maphash"
	"time"

	"github.com/auditsink/auditsink/internal/event"
	"github.com/auditsink/auditsink/internal/position"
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
	// marks are the latest times seen, in microseconds. Targets share them by
	// hash, which only makes for a look-up that was not needed.
	marks [1 << 19]int64
}

var markSeed = maphash.MakeSeed()

// superseded reports which events not to publish, as Store.Superseded does,
// though it lets pass some that a newer one will follow.
func (h *highWater) superseded(ctx context.Context, assignedAt *time.Time, events []*event.Event) ([]bool, error) {
	reassigned := assignedAt != h.assignedAt
	floor, err := h.store.LatestTime(ctx, h.incarnation, reassigned)
	if err != nil {
		return nil, err
	}
	h.assignedAt, h.floor = assignedAt, max(h.floor, floor.UnixMicro())

	var unsure []*event.Event
	var places []int
	for i, e := range events {
		mark := &h.marks[maphash.Comparable(markSeed, [2]string{e.Target.Type, e.Target.ID})%uint64(len(h.marks))]
		at := e.EventTime.UnixMicro()
		if at <= max(*mark, h.floor) || e.Encoded == nil {
			unsure, places = append(unsure, e), append(places, i)
		}
		*mark = max(*mark, at)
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
