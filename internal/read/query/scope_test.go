package query

import (
	"fmt"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/counts"
)

// internal/read/api tries scopes on every route, but on too few events for the counts to be used.
func TestAScopeBindsTheCounts(t *testing.T) {
	defer func(was int64) { smallLog = was }(smallLog)
	smallLog = 0
	db, ctx := readtest.New(t), t.Context()
	var events []*event.Event
	for day := range 10 {
		e := readtest.Event(fmt.Sprint(day), readtest.Time("2026-03-01T10:00:00Z").AddDate(0, 0, day))
		e.BatchID, e.Service = 1, []string{"loans", "cards"}[day%2]
		events = append(events, e)
	}
	db.Insert(t, events...)
	db.Exec(t, `INSERT INTO audit.batches (batch_id, events, duplicates, dead_letters, entries) VALUES (1, 10, 0, 0, '')`)
	for more := true; more; {
		var err error
		more, err = counts.Step(ctx, db.Store)
		readtest.Must(t, err)
	}

	all := Reader{Store: db.Store, Timeout: time.Minute}
	for _, c := range []struct{ scope, query, want string }{
		{"service:loans", "", "[8 6 4 2 0]"},
		{"-service:loans from:2026-03-04 to:2026-03-09", "", "[7 5 3]"},
		{"service:loans", "service:cards OR -service:loans", "[]"},
		{"from:2026-03-08", "to:2026-03-04", "[]"},
		{"service:loans OR from:2026-03-08", "service:cards", "[9 7]"},
	} {
		scoped, s := all, new(Search)
		var err error
		scoped.Scope, err = all.ResolveScope(ctx, c.scope)
		readtest.Must(t, err)
		s.Query = c.query
		readtest.Must(t, all.Resolve(ctx, s, "")) // it must not matter who resolved the search first
		page, err := scoped.Page(ctx, s, "", 10)
		readtest.Must(t, err)
		histogram, err := scoped.Counts(ctx, s, "day", time.UTC)
		readtest.Must(t, err)
		if got := fmt.Sprint(targets(page.Events)); got != c.want || histogram.Total != int64(len(page.Events)) {
			t.Errorf("%q within %q gives %s and a count of %d, want %s", c.query, c.scope, got, histogram.Total, c.want)
		}
	}
}
