package query

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// viewsOf returns an event for each account in a list with spaces. Each has an earlier time than the last.
func viewsOf(accounts string, at time.Time) (events []*event.Event) {
	for i, account := range strings.Fields(accounts) {
		events = append(events, readtest.Event(account, at.Add(-time.Duration(i)*time.Second)))
	}
	return events
}

// drain polls until the feed has caught up, with one step for each poll.
func drain(t *testing.T, r Reader, s Search, cursor string, limit int) (accounts, next string, polls int) {
	t.Helper()
	var ids []string
	for caughtUp := false; !caughtUp; polls++ {
		search := s
		poll, err := r.feed(t.Context(), &search, cursor, limit, 0)
		readtest.Must(t, err)
		if len(poll.Events) > limit || poll.NextCursor == "" || !poll.CaughtUp && poll.NextCursor == cursor {
			t.Fatalf("with the limit %d and the cursor %q: %+v", limit, cursor, poll)
		}
		for _, e := range poll.Events {
			ids = append(ids, e.Target.ID)
		}
		cursor, caughtUp = poll.NextCursor, poll.CaughtUp
	}
	return strings.Join(ids, " "), cursor, polls
}

func TestTheFeedGivesEachEventOnceInTheOrderStored(t *testing.T) {
	db := readtest.New(t)
	r, march, old := Reader{Store: db.Store}, readtest.Time("2026-03-10T10:00:00Z"), readtest.Time("2019-01-10T10:00:00Z")
	var cursor string
	wantNext := func(want string) {
		t.Helper()
		var got string
		if got, cursor, _ = drain(t, r, Search{}, cursor, 2); got != want {
			t.Fatalf("the feed gave %q, want %q", got, want)
		}
	}
	wantNext("")
	db.InsertBatch(t, viewsOf("a b c d e", march)...)
	slow := db.BeginBatch(t, viewsOf("slow slower", march)...)
	db.InsertBatch(t, viewsOf("f", march)...)
	wantNext("a b c d e f")
	readtest.Must(t, slow.Commit(t.Context()))
	db.InsertBatch(t, viewsOf("late later", old)...)
	wantNext("slow slower late later")

	polled, searched := readtest.Event(FeedTarget, march.Add(time.Hour)), readtest.Event("searched", march.Add(time.Minute))
	polled.Action, searched.Action = pollAction, pollAction
	db.InsertBatch(t, polled, searched, readtest.Event(FeedTarget, march.Add(time.Second)))
	wantNext("searched feed")
	wantNext("")
	if newest, err := r.Newest(t.Context(), &Search{}, 2); err != nil || len(newest) != 2 || newest[0].Action != "VIEWED" || newest[1].EventID != searched.EventID {
		t.Errorf("the newest are %+v: %v", newest, err)
	}

	const all = "a b c d e f slow slower late later searched feed"
	for limit := 1; limit <= 13; limit++ {
		if got, _, _ := drain(t, r, Search{}, "", limit); got != all {
			t.Errorf("with the limit %d, the feed gave %q", limit, got)
		}
	}
	if poll, err := r.Feed(t.Context(), &Search{}, "", 100); err != nil || len(poll.Events) != 12 || !poll.CaughtUp {
		t.Errorf("one poll gave %+v: %v", poll, err)
	}
	if end, err := r.FeedEnd(t.Context(), &Search{}); err != nil || end.NextCursor != cursor {
		t.Errorf("the end is %+v, want the cursor %s: %v", end, cursor, err)
	}

	t.Log("a poll that finds nothing moves on")
	if got, _, polls := drain(t, r, Search{Filter: filter.Filter{TargetID: []string{"later"}}}, "", 1); got != "later" || polls < 3 {
		t.Errorf("a rare filter gave %q in %d polls", got, polls)
	}
	during := filter.Range{From: filter.Time{Time: march.Add(-2 * time.Second)}, To: filter.Time{Time: march}}
	if got, _, _ := drain(t, r, Search{Filter: filter.Filter{Range: during}}, "", 1); got != "b c slower" {
		t.Errorf("a range gave %q", got)
	}

	t.Log("a cursor inside a batch outlasts the batch's month")
	inside, err := r.Feed(t.Context(), &Search{}, "", 2)
	readtest.Must(t, err)
	db.Exec(t, `DROP TABLE audit.events_2026_03`)
	cursor = inside.NextCursor
	wantNext("late later")
}

func TestAPollEndsAtItsSizeAndKeepsItsTimeAgo(t *testing.T) {
	db := readtest.New(t)
	r, now := Reader{Store: db.Store}, event.Now()
	var events []*event.Event
	for i := range 4 {
		e := readtest.Event(strconv.Itoa(i), now.Add(-time.Minute))
		e.Message, events = strings.Repeat("x", pageBytes/2), append(events, e)
	}
	db.InsertBatch(t, events...)
	lastHour := func(at time.Time) Search {
		return Search{Filter: filter.Filter{Range: filter.Range{From: filter.Time{Time: at.Add(-time.Hour), Relative: "1h"}}}}
	}
	first, err := r.Feed(t.Context(), new(lastHour(now)), "", 100)
	if err != nil || len(first.Events) != 2 || first.CaughtUp {
		t.Fatalf("%d events: %v", len(first.Events), err)
	}
	if got, _, _ := drain(t, r, lastHour(now.Add(5*time.Hour)), first.NextCursor, 100); got != "2 3" {
		t.Errorf("five hours later, the feed gave %q", got)
	}
	inQuery := Search{Filter: filter.Filter{Query: "from:1h"}}
	pinned, err := r.Feed(t.Context(), new(inQuery), "", 1)
	readtest.Must(t, err)
	between := time.Now()
	if next, err := r.Feed(t.Context(), &inQuery, pinned.NextCursor, 1); err != nil || next.Events[0].Target.ID != "1" || inQuery.RelativeBounds()[0].After(between) {
		t.Errorf("a time ago in the expression moved on to %v: %v", inQuery.RelativeBounds(), err)
	}
	for _, cursor := range []string{first.NextCursor, "AQ", "!", new(Search).cursor(events[0])} {
		_, err := r.Feed(t.Context(), &Search{}, cursor, 1)
		if refusal, ok := errors.AsType[*filter.Error](err); !ok || refusal.Name != "cursor" {
			t.Errorf("the cursor %q gave %v", cursor, err)
		}
	}
}

func TestACursorOfAnotherHistoryIsRefused(t *testing.T) {
	db := readtest.New(t)
	r, at := Reader{Store: db.Store}, readtest.Time("2026-03-10T10:00:00Z")
	db.InsertBatch(t, viewsOf("a", at)...)
	_, kept, _ := drain(t, r, Search{}, "", 5)
	db.InsertBatch(t, viewsOf("b", at)...)
	_, lost, _ := drain(t, r, Search{}, "", 5)

	// A restore takes the second batch away, and then others get its id and its place.
	db.Exec(t, `DELETE FROM audit.events WHERE batch_id = 2; DELETE FROM audit.batches WHERE batch_id = 2;
		DELETE FROM audit.batch_order WHERE batch_id = 2; SELECT setval('audit.batches_batch_id_seq', 1)`)
	for _, account := range []string{"c", "b", "d"} {
		if _, err := r.Feed(t.Context(), &Search{}, lost, 5); !errors.Is(err, ErrCursorLost) {
			t.Errorf("before %s was stored: %v", account, err)
		}
		db.InsertBatch(t, viewsOf(account, at)...)
	}
	if got, _, _ := drain(t, r, Search{}, kept, 5); got != "c b d" {
		t.Errorf("a cursor from before the backup gave %q", got)
	}
}
