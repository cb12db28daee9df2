package query

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/filter"
)

func zoneNamed(t *testing.T, name string) *time.Location {
	zone, err := time.LoadLocation(name)
	readtest.Must(t, err)
	return zone
}

func TestCounts(t *testing.T) {
	db := readtest.New(t)
	db.Insert(t, readtest.Event("a", march), readtest.Event("b", march.Add(6*time.Hour)), readtest.Event("c", readtest.Time("2026-03-03T00:00:00Z")))
	between := func(from, to string) *Search {
		return &Search{Filter: filter.Filter{Range: filter.Range{From: filter.Time{Time: readtest.Time(from)}, To: filter.Time{Time: readtest.Time(to)}}}}
	}
	for _, c := range []struct {
		search             *Search
		bucket, zone, want string
	}{
		{&Search{}, "day", "UTC", "day 3: 03-01T00=2 03-02T00=0 03-03T00=1"},
		{&Search{}, "day", "Asia/Tokyo", "day 3: 02-28T15=1 03-01T15=1 03-02T15=1"},
		{&Search{}, "week", "UTC", "week 3: 02-23T00=2 03-02T00=1"},
		{between("2026-03-01T00:00:00Z", "2026-04-01T00:00:00Z"), "month", "UTC", "month 3: 03-01T00=3"},
		{between("2026-03-28T23:00:00Z", "2026-03-30T00:00:00Z"), "day", "Europe/Berlin", "day 0: 03-28T23=0 03-29T22=0"},
		{searchFor(t, "targetId=nobody"), "auto", "UTC", "second 0:"},
		{&Search{}, "aeon", "UTC", "invalid bucket"},
		{&Search{}, "second", "UTC", "invalid bucket"},
		{between("9990-01-01T00:00:00Z", "9999-12-31T00:00:00Z"), "auto", "UTC", "invalid bucket"},
	} {
		var got string
		counts, err := Reader{Store: db.Store}.Counts(t.Context(), c.search, c.bucket, zoneNamed(t, c.zone))
		if invalid, ok := errors.AsType[*filter.Error](err); ok {
			got = "invalid " + invalid.Name
		} else {
			readtest.Must(t, err)
			got = fmt.Sprintf("%s %d:", counts.Bucket, counts.Total)
			for _, b := range counts.Buckets {
				got += fmt.Sprintf(" %s=%d", b.From.Format("01-02T15"), b.Count)
			}
		}
		if got != c.want {
			t.Errorf("%v by %s in %s: got %q, want %q", c.search.Values(), c.bucket, c.zone, got, c.want)
		}
	}
}

func TestAutomaticBucketsAreTheNarrowestThatCoverTheRange(t *testing.T) {
	zones := []*time.Location{time.UTC, zoneNamed(t, "America/Santiago"), zoneNamed(t, "Europe/Berlin"), zoneNamed(t, "Asia/Kathmandu"), zoneNamed(t, "Australia/Lord_Howe")}
	rapid.Check(t, func(t *rapid.T) {
		first := march.Add(time.Duration(rapid.Int64Range(0, 1<<55).Draw(t, "start"))).In(rapid.SampledFrom(zones).Draw(t, "zone"))
		last := first.Add(time.Duration(rapid.Int64Range(0, 1<<30).Draw(t, "length")) << rapid.IntRange(0, 30).Draw(t, "scale"))
		var c Counts
		if err := c.layOut(bucketWidths, first, last); err != nil || len(c.Buckets) > autoBuckets {
			t.Fatalf("got %d buckets: %v", len(c.Buckets), err)
		}
		holds := func(b Bucket, at time.Time) bool { return !at.Before(b.From) && at.Before(b.To) }
		if !holds(c.Buckets[0], first) || !holds(c.Buckets[len(c.Buckets)-1], last) {
			t.Fatalf("%v to %v gave %v", first, last, c)
		}
		for i, b := range c.Buckets[1:] {
			if !b.From.Equal(c.Buckets[i].To) || !b.From.Before(b.To) {
				t.Fatalf("%v follows %v", b, c.Buckets[i])
			}
		}
		for i := 0; bucketWidths[i].name != c.Bucket; i++ {
			var narrower Counts
			if narrower.layOut(bucketWidths[i:i+1], first, last) == nil && len(narrower.Buckets) <= autoBuckets {
				t.Fatalf("%s was chosen, but %s fits", c.Bucket, narrower.Bucket)
			}
		}
	})
}

// Most of these zones change their clocks at midnight, which then occurs twice or never.
func TestADayBucketHoldsExactlyOneLocalDate(t *testing.T) {
	day := slices.IndexFunc(bucketWidths, func(w bucketWidth) bool { return w.name == "day" })
	for _, name := range []string{"America/Santiago", "America/Havana", "Atlantic/Azores", "Asia/Amman", "Asia/Beirut", "Africa/Cairo", "Europe/Berlin", "UTC"} {
		zone := zoneNamed(t, name)
		for _, year := range []int{2021, 2026, 2040} {
			var c Counts
			first := time.Date(year, 1, 2, 12, 0, 0, 0, zone)
			readtest.Must(t, c.layOut(bucketWidths[day:day+1], first, first.AddDate(1, 0, 0)))
			for _, b := range c.Buckets {
				if from, last := b.From.In(zone), b.To.Add(-time.Second).In(zone); from.YearDay() != last.YearDay() {
					t.Errorf("%s: a day runs from %v to %v", name, from, last)
				}
			}
		}
	}
}
