package rows

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/parquet-go/parquet-go/format"
)

// Stats are what a manifest says of a file. The maps go by field id, and have only Bounded columns.
type Stats struct {
	Month       time.Time
	Rows, Bytes int64
	// Lower and Upper are in Iceberg's binary form. A column that is always null has neither.
	Lower, Upper            map[int][]byte
	ValueCounts, NullCounts map[int]int64
	SplitOffsets            []int64
}

func (l *layout) stats(meta *format.FileMetaData, size int64) Stats {
	s := Stats{
		Rows: meta.NumRows, Bytes: size,
		Lower: map[int][]byte{}, Upper: map[int][]byte{}, ValueCounts: map[int]int64{}, NullCounts: map[int]int64{},
	}
	for _, group := range meta.RowGroups {
		s.SplitOffsets = append(s.SplitOffsets, group.FileOffset)
	}
	for _, c := range l.leaves {
		if !c.bounded {
			continue
		}
		var bounds [][]byte
		complete := true
		for _, group := range meta.RowGroups {
			chunk := &group.Columns[c.position].MetaData
			s.ValueCounts[c.id] += chunk.NumValues
			s.NullCounts[c.id] += chunk.Statistics.NullCount
			if len(chunk.Statistics.MinValue) > 0 {
				bounds = append(bounds, chunk.Statistics.MinValue, chunk.Statistics.MaxValue)
			} else if chunk.Statistics.NullCount < chunk.NumValues {
				complete = false
			}
		}
		if complete && bounds != nil {
			s.Lower[c.id], s.Upper[c.id] = slices.MinFunc(bounds, c.compare), slices.MaxFunc(bounds, c.compare)
		}
	}
	if first, found := s.Lower[l.named("event_time").ID]; found {
		s.Month = MonthOf(timeOf(first))
	}
	return s
}

func timeOf(bound []byte) time.Time {
	return time.UnixMicro(int64(binary.LittleEndian.Uint64(bound))).UTC()
}
