package reconcile

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/postgres"
)

// planFor selects from a partition that holds offsets 10 to 29, of which those
// before 20 are published.
func planFor(s Selection, since, until kadm.ListedOffsets) (*Report, error) {
	partition := position.Partition{Position: position.Position{Log: commands, Next: 25, Published: 15}, Start: 10, End: 30, Committed: 20}
	j := &Job{snapshot: &position.Snapshot{Partitions: []position.Partition{partition}}, report: new(Report)}
	return j.report, j.selectRanges(s, since, until)
}

func TestOnlyPublishedOffsetsAreChecked(t *testing.T) {
	at := func(offset int64) kadm.ListedOffsets {
		return kadm.ListedOffsets{commands.Topic: {0: {Offset: offset}}}
	}
	for _, c := range []struct {
		selection    Selection
		since, until kadm.ListedOffsets
		want         string
	}{
		{want: "10-20, 10 pending"},
		{selection: Selection{From: new(int64(12)), To: new(int64(14))}, want: "12-15, 0 pending"},
		{selection: Selection{To: new(int64(19))}, want: "10-20, 0 pending"},
		{selection: Selection{To: new(int64(20))}, want: "10-20, 1 pending, incomplete"},
		{selection: Selection{From: new(int64(22))}, want: "8 pending, incomplete"},
		{since: at(13), until: at(17), want: "13-17, 0 pending"},
		{selection: Selection{Until: time.Unix(1, 0)}, until: at(23), want: "10-20, 3 pending, incomplete"},
		{since: at(30), want: "0 pending"},
	} {
		r, err := planFor(c.selection, c.since, c.until)
		got := ""
		for _, selected := range r.Ranges {
			got += fmt.Sprintf("%d-%d, ", selected.From, selected.To)
		}
		if got += fmt.Sprint(r.Pending, " pending"); r.Incomplete {
			got += ", incomplete"
		}
		if got != c.want || err != nil {
			t.Errorf("got %q, %v; want %q", got, err, c.want)
		}
	}
}

func TestASelectionThatKafkaDoesNotHoldIsAnError(t *testing.T) {
	for _, offset := range []int64{9, 30} {
		for _, s := range []Selection{{From: &offset}, {To: &offset}} {
			if _, err := planFor(s, nil, nil); err == nil || !strings.Contains(err.Error(), "from 10 up to, and without, 30") {
				t.Errorf("offset %d: got %v", offset, err)
			}
		}
	}
	if _, err := planFor(Selection{Topic: commands.Topic, Partition: new(int32(7))}, nil, nil); err == nil || !strings.Contains(err.Error(), "no such partition") {
		t.Errorf("partition 7: got %v", err)
	}
}

func TestWindowsCoverEachOffsetOnceAndAreFull(t *testing.T) {
	offsetsOf := func(ranges []postgres.Range) (all []string) {
		for _, r := range ranges {
			for offset := r.From; offset < r.To; offset++ {
				all = append(all, fmt.Sprint(r.Log, "/", offset))
			}
		}
		return all
	}
	ranges := []postgres.Range{
		{Log: commands, From: 3, To: 10}, {Log: position.Log{Topic: "empty"}, From: 4, To: 4}, {Log: position.Log{Topic: "other"}, To: 5},
	}
	for size := 1; size <= 13; size++ {
		var got [][]string
		for _, window := range split(ranges, int64(size)) {
			got = append(got, offsetsOf(window))
		}
		if want := slices.Collect(slices.Chunk(offsetsOf(ranges), size)); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("size %d: got %v, want %v", size, got, want)
		}
	}
}

func TestARecordIDSplitsIntoItsLogAndOffset(t *testing.T) {
	for _, offset := range []int64{0, 1, 1 << 32, 1<<48 - 1} {
		if log, got := splitRecordID(commands.At(offset).RecordID); log != commands.At(0).RecordID || got != offset {
			t.Errorf("offset %d: got %s and %d", offset, log, got)
		}
	}
}

func TestTheReportClaimsAgreementOnlyForRecordsWithoutProblemsOrGaps(t *testing.T) {
	for _, c := range []struct {
		report Report
		want   bool
	}{
		{Report{Records: 1}, true},
		{Report{}, false},
		{Report{Records: 1, Problems: 1}, false},
		{Report{Records: 1, Gaps: []string{"a gap"}}, false},
		{Report{Records: 1, Derived: []string{"a mismatch"}}, false},
	} {
		var out strings.Builder
		if err := c.report.Print(&out); err != nil || strings.Contains(out.String(), "both sinks agree") != c.want {
			t.Errorf("%+v: got %q, %v", c.report, &out, err)
		}
	}
}
