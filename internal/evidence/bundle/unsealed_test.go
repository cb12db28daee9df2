package bundle

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

func TestOnlyEventsThatCameAfterTheRequestMayBeLeftOut(t *testing.T) {
	f := newFixture(t)
	sealed := f.AddBatch(1, 2)
	if _, err := AwaitStored(t.Context(), f.Store); !errors.Is(err, ErrNoCheckpoint) {
		t.Errorf("with no checkpoint: %v", err)
	}
	f.Seal()
	f.Amend(sealed[1], event.Order{Void: true})
	due, late := f.AddBatch(1, 1)[0], f.AddBatch(1, 1)[0]
	for i, c := range []struct {
		event *event.Event
		late  int64
		err   error
	}{{sealed[0], 0, nil}, {late, 1, nil}, {due, 1, ErrUnsealed}, {sealed[1], 0, ErrUnsealed}} {
		where, err := (&filter.Filter{Event: []string{sealed[0].EventID, c.event.EventID}}).Where()
		must(t, err)
		must(t, f.Store.View(t.Context(), "count", func(tx pgx.Tx) error {
			if n, err := CountLate(t.Context(), tx, where, []int64{due.BatchID}); n != c.late || !errors.Is(err, c.err) {
				t.Errorf("case %d gave %d, %v", i, n, err)
			}
			return nil
		}))
	}
}

func TestLargeEventsAreReadAFewAtATime(t *testing.T) {
	f := newFixture(t)
	var events []*event.Event
	for i := range 8 {
		if events = append(events, ledgertest.Event(1)); i < 4 {
			events[i].Message, events[i].EventTime = strings.Repeat("x", fetchBytes/3), events[i].EventTime.AddDate(0, 0, -1)
		}
	}
	f.Write(events...)
	f.Seal()
	f.wantReport(f.bundle(events...), false, "Intact: 8 events")
}
