package lake

import (
	"fmt"
	"slices"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
)

func TestTiersKeepAMonthsFilesFewAndSeldomWriteARowAgain(t *testing.T) {
	for name, rowsOf := range map[string]func(step int64) int64{
		"a trickle":  func(int64) int64 { return 3 },
		"steady":     func(int64) int64 { return 1000 },
		"with peaks": func(step int64) int64 { return max(10, 1_000_000*(step%500/499)) },
	} {
		var files []iceberg.File
		var added, written int64
		most := 0
		for step := range int64(2200) {
			file := func(rows, from int64) iceberg.File {
				return iceberg.File{Rows: rows, Size: 100 * rows, Bounds: iceberg.Bounds{MinTarget: "a", MaxTarget: "z", MinIndex: from, MaxIndex: step}}
			}
			files, added = append(files, file(rowsOf(step), step)), added+rowsOf(step)
			if tier := newestTier(files, defaultLimits.fileBytes); tier != nil {
				rows, _ := totals(tier)
				files, written = append(files[:len(files)-len(tier)], file(rows, tier[0].MinIndex)), written+rows
			}
			most = max(most, len(files))
		}
		if most > 60 || written > 7*added {
			t.Errorf("%s: up to %d files, and %d rows written again for %d", name, most, written, added)
		}
	}
}

func TestAMonthThatHasEndedIsSortedAsAWhole(t *testing.T) {
	f := newFixture(t)
	for range 3 {
		f.write(0, 100)
		for range 2 {
			f.write(1, 50)
		}
	}
	f.sync()
	s := f.syncer()
	var counts []int
	for ago := range 2 {
		counts = append(counts, len(slices.DeleteFunc(slices.Clone(s.table.Files), func(file iceberg.File) bool { return !file.Month.Equal(lifecycletest.Month(ago)) })))
	}
	if got := fmt.Sprint(counts); got != "[3 1]" {
		t.Errorf("this month and the last have %s files", got)
	}
	f.wantRows(f.inPostgres())

	large := []iceberg.File{{Month: lifecycletest.Month(1), Rows: 2 * largeMonth, Bounds: iceberg.Bounds{MaxIndex: 9}}}
	for settled, want := range map[int64]bool{9: false, 10: true} {
		if s.settled = settled; s.isClosed(large) != want {
			t.Errorf("with %d statements settled, a large month is closed: %t", settled, !want)
		}
	}
	full := func(from, to string) iceberg.File {
		return iceberg.File{Size: defaultLimits.fileBytes, Bounds: iceberg.Bounds{MinTarget: from, MaxTarget: to}}
	}
	if worthMerging([]iceberg.File{full("m", "z"), full("m", "m"), full("a", "m")}, defaultLimits.fileBytes) ||
		!worthMerging([]iceberg.File{full("a", "n"), full("m", "z")}, defaultLimits.fileBytes) {
		t.Error("files that share only an end do not overlap, and others do")
	}
}
