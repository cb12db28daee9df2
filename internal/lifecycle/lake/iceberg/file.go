package iceberg

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// File is a data file, as its manifest describes it.
type File struct {
	Name string
	// Month is the first instant, in UTC, of the month of all its events.
	Month      time.Time
	Rows, Size int64
	Bounds
	// Stats are all that the manifest says. Engines skip the file by them.
	Stats rows.Stats

	// snapshotID is that of the version that added the file.
	snapshotID int64
}

// Bounds are the least and the greatest values of a file.
type Bounds struct {
	// MinTarget and MaxTarget are empty if every target_id is null, or one is too long for a bound.
	MinTarget, MaxTarget string
	NullTargets          int64
	MinTime, MaxTime     time.Time
	// MinIndex and MaxIndex are of ledger_index.
	MinIndex, MaxIndex int64
}

// fileOf reports whether the statistics have the bounds that every file must have.
func fileOf(name string, s rows.Stats) (_ File, complete bool) {
	complete = true
	number := func(bounds map[int][]byte, column string) int64 {
		if bound := bounds[rows.FieldID(column)]; len(bound) == 8 {
			return int64(binary.LittleEndian.Uint64(bound))
		}
		complete = false
		return 0
	}
	target := rows.FieldID("target_id")
	b := Bounds{
		MinTarget: string(s.Lower[target]), MaxTarget: string(s.Upper[target]), NullTargets: s.NullCounts[target],
		MinTime: time.UnixMicro(number(s.Lower, "event_time")).UTC(), MaxTime: time.UnixMicro(number(s.Upper, "event_time")).UTC(),
		MinIndex: number(s.Lower, "ledger_index"), MaxIndex: number(s.Upper, "ledger_index"),
	}
	return File{Name: name, Month: s.Month.UTC(), Rows: s.Rows, Size: s.Bytes, Bounds: b, Stats: s}, complete
}

// Open opens a data file for reading. It fails with fs.ErrNotExist if a later version has replaced
// the file and swept it.
func (t *Table) Open(ctx context.Context, f File) (objects.File, error) {
	return t.Store.OpenAt(ctx, f.Name)
}
