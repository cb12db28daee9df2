package query

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/wordindex"
)

// The log has segments that overlap in time, a word that is dense in one of them, equal times, and a
// batch that is not indexed. Every way of reading must give just what the selection matches.
func TestTheWordIndexChangesNoResult(t *testing.T) {
	db, random := readtest.New(t), rand.New(rand.NewPCG(3, 4))
	var all []*event.Event
	store := func(n int, from time.Time, hours int, message string) {
		for range n {
			e := readtest.Event(fmt.Sprint("acc-", len(all)), from.Add(time.Duration(random.IntN(hours))*time.Hour))
			e.Message, e.Service = message, []string{"web", "app"}[random.IntN(2)]
			e.Detail = schemas.Attributes{{Key: "note", Value: fmt.Sprintf("T-%d %s", 1000+random.IntN(40), []string{"red card", "card red", "東京に行く", "Søren"}[random.IntN(4)])}}
			all = append(all, e)
		}
		db.InsertBatch(t, all[len(all)-n:]...)
	}
	index := func() {
		_, err := wordindex.Follower().Step(t.Context(), db.Store)
		readtest.Must(t, err)
	}
	store(2010, march.AddDate(0, 0, 10), 200, "dense")
	index()
	store(300, march.AddDate(0, -1, 0), 24*110, "")
	store(30, march.AddDate(0, -1, 0), 24*110, "dense")
	index()
	store(30, march, 24*70, "dense late")
	slices.SortFunc(all, func(a, b *event.Event) int {
		if order := a.EventTime.Compare(b.EventTime); order != 0 {
			return order
		}
		return slices.Compare(a.ID[:], b.ID[:])
	})

	r, day := Reader{Store: db.Store, Timeout: time.Minute}, func(n int) string { return march.AddDate(0, 0, n).Format(time.DateOnly) }
	for i, q := range []string{
		"T-1001", "dense service:web -card", "dense -card -søren", "acc-7", "acc-231*", `"red card" t-101*`, "late OR (東京 T-1002)", "nothing",
		"dense targetId:acc-2320", "late OR targetId:acc-9", all[9].EventID + " OR late", "søren from:" + day(12) + " to:" + day(13), "dense from:" + day(18),
	} {
		s := &Search{Order: []string{"asc", "desc"}[i%2]}
		s.Query = q
		readtest.Must(t, r.Resolve(t.Context(), s, ""))
		var want, paged, streamed []string
		for _, e := range all {
			if s.selection.Matches(e) {
				want = append(want, e.Target.ID)
			}
		}
		if !s.ascending() {
			slices.Reverse(want)
		}
		for cursor, more := "", true; more; {
			page, err := r.Page(t.Context(), s, cursor, 1+len(want)/3)
			readtest.Must(t, err)
			if paged, more = append(paged, targets(page.Events)...), page.NextCursor != nil; more {
				cursor = *page.NextCursor
			}
		}
		limit := []int{0, 0, len(want) * 2 / 3}[i%3]
		readtest.Must(t, r.Stream(t.Context(), s, limit, func(e Event) error { streamed = append(streamed, e.Target.ID); return nil }))
		counts, err := r.Counts(t.Context(), s, "auto", time.UTC)
		readtest.Must(t, err)
		if top := topOf(t, r, s, "targetId", 1); top.Total != int64(len(want)) {
			t.Errorf("%s: top values count %d events, want %d", q, top.Total, len(want))
		}
		if limit == 0 {
			limit = len(want)
		}
		if !slices.Equal(paged, want) || !slices.Equal(streamed, want[:limit]) || counts.Total != int64(len(want)) || (len(want) == 0) != (q == "nothing") {
			t.Errorf("%s: %d events match; the pages have %d, a stream of %d has %d, and the count is %d", q, len(want), len(paged), limit, len(streamed), counts.Total)
		}
		readtest.Must(t, r.view(t.Context(), "narrow", func(tx pgx.Tx) error {
			among, err := s.candidates(t.Context(), tx)
			if !among.narrowed || q == "acc-7" && len(among.spans) != 1 || q == "dense -card -søren" && !slices.ContainsFunc(among.spans, isWide) {
				t.Errorf("%s: the index gives %+v", q, among)
			}
			where := among.narrow(s.where())
			if n := readtest.Column[int](t, db, `SELECT count(*) FROM audit.events WHERE `+where.SQL(), where.Args...)[0]; n != len(want) {
				t.Errorf("%s: the narrowed condition selects %d events, want %d", q, n, len(want))
			}
			return err
		}))
	}
}
