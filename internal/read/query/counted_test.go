package query

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/counts"
)

// The events of one log are read with and without the counts, which must make no difference.
func TestTheCountsGiveWhatTheEventsDo(t *testing.T) {
	defer func(was int64) { smallLog = was }(smallLog)
	db, random := readtest.New(t), rand.New(rand.NewPCG(1, 2))
	// Times gather at the ends of months, days and hours, and some are equal.
	someTime := func() time.Time {
		unit := []time.Duration{time.Microsecond, time.Minute, 5 * time.Minute, 3 * time.Hour, 40 * time.Hour}[random.IntN(5)]
		return march.AddDate(0, random.IntN(3), 0).Add(time.Duration(random.IntN(41)-20) * unit)
	}
	batchID := int64(0)
	store := func(batches int) {
		for range batches {
			batchID++
			events := make([]*event.Event, 60)
			for i := range events {
				e := readtest.Event(fmt.Sprint(batchID, "/", i), someTime())
				e.BatchID, e.Service, e.Outcome = batchID, []string{"rare", "web", "web", "", "app", "app", "app"}[random.IntN(7)], []string{"", "FAILURE"}[random.IntN(2)]
				events[i] = e
			}
			db.Insert(t, events...)
			db.Exec(t, `INSERT INTO audit.batches (batch_id, events, duplicates, dead_letters, entries) VALUES ($1, $2, 0, 0, '')`, batchID, len(events))
		}
	}
	count := func() {
		for more := true; more; {
			var err error
			more, err = counts.Step(t.Context(), db.Store)
			readtest.Must(t, err)
		}
	}
	store(3)
	db.Exec(t, `DELETE FROM audit.uncounted WHERE batch_id < 3`) // as if from before the upgrade
	count()
	store(4)
	count()
	store(1)

	reader := Reader{Store: db.Store, Timeout: time.Minute}
	zones := []string{"UTC", "Asia/Kathmandu", "America/New_York", "Australia/Lord_Howe"}
	for range 60 {
		parameters := []string{"", "service=rare", "outcome=FAILURE&service=web", "action=VIEWED", "service=none"}[random.IntN(5)]
		times := []time.Time{someTime(), someTime().Add(time.Microsecond)}
		slices.SortFunc(times, time.Time.Compare)
		var during filter.Range
		if random.IntN(3) > 0 {
			during.From.Time = times[0]
		}
		if random.IntN(3) > 0 && times[0].Before(times[1]) {
			during.To.Time = times[1]
		}
		order, zone, limit := []string{"asc", "desc"}[random.IntN(2)], zoneNamed(t, zones[random.IntN(len(zones))]), 1+random.IntN(40)
		bucket := []string{"auto", "auto", "day", "month"}[random.IntN(4)]
		read := func(small int64) (histogram *Counts, pages [][]string) {
			smallLog = small
			s := searchFor(t, parameters)
			s.Range, s.Order = during, order
			histogram, err := reader.Counts(t.Context(), s, bucket, zone)
			readtest.Must(t, err)
			for cursor := new(""); cursor != nil && len(pages) < 3; {
				page, err := reader.Page(t.Context(), s, *cursor, limit)
				readtest.Must(t, err)
				pages, cursor = append(pages, targets(page.Events)), page.NextCursor
			}
			var streamed []Event
			readtest.Must(t, reader.Stream(t.Context(), s, limit, func(e Event) error { streamed = append(streamed, e); return nil }))
			return histogram, append(pages, targets(streamed))
		}
		wantCounts, wantPages := read(1 << 40)
		if gotCounts, gotPages := read(0); !reflect.DeepEqual(gotCounts, wantCounts) || !reflect.DeepEqual(gotPages, wantPages) {
			t.Fatalf("%q from %s to %s, %s, in %s: the counts give\n%v\n%v\nand the events\n%v\n%v", parameters, during.From.Time, during.To.Time, order, zone, gotCounts, gotPages, wantCounts, wantPages)
		}
	}

	check := func() (wrong []time.Time) {
		readtest.Must(t, db.View(t.Context(), "check", func(tx pgx.Tx) (err error) { wrong, err = counts.Check(t.Context(), tx); return err }))
		return wrong
	}
	if wrong := check(); len(wrong) > 0 {
		t.Errorf("sound counts are wrong in %v", wrong)
	}
	db.Exec(t, `UPDATE audit.counts SET events[1] = events[1] + 1 WHERE level = 3 AND since = $1`, march.AddDate(0, 0, 1-march.Day()).Truncate(24*time.Hour))
	edited, err := reader.Counts(t.Context(), searchFor(t, ""), "month", time.UTC)
	if readtest.Must(t, err); edited.Total != 8*60+1 || len(check()) != 1 {
		t.Errorf("an edit gives a total of %d, and shows in %v: were the counts used at all?", edited.Total, check())
	}
}
