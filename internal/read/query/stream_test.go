package query

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
)

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// A run of large events lies between small ones, so the size of one fetch says nothing
// about the next. All have the same time, and only their ids order them.
func TestAStreamBoundsItsMemoryWhenEventsGrow(t *testing.T) {
	db := readtest.New(t)
	db.Exec(t, `SELECT audit.ensure_partition($1)`, march)
	db.Exec(t, `INSERT INTO audit.events (event_id, event_time, ingested_at, source_type, source_meta, action, target_type, target_meta,
			detail, extra, message, kafka_topic, kafka_partition, kafka_offset, batch_id)
		SELECT lpad(to_hex(n), 32, '0')::uuid, $1, now(), 'SYSTEM', '{}', 'VIEWED', 'SYSTEM', '{}', '{}', '{}',
			repeat('x', CASE WHEN n BETWEEN 601 AND 700 THEN 1000000 ELSE 1 END), 't', 0, n, 0
		FROM generate_series(1, 1300) n`, march)
	for _, c := range []struct {
		order                    string
		limit, first, step, want int
	}{{"asc", 0, 1, 1, 1300}, {"desc", 0, 1300, -1, 1300}, {"asc", 650, 1, 1, 650}} {
		idle, peak, seen := liveHeap(), uint64(0), 0
		readtest.Must(t, Reader{Store: db.Store}.Stream(t.Context(), &Search{Order: c.order}, c.limit, func(e Event) error {
			if want := c.first + seen*c.step; e.KafkaOffset != int64(want) {
				return fmt.Errorf("got event %d, want %d", e.KafkaOffset, want)
			}
			if seen++; len(e.Message) > 1 && seen%10 == 1 {
				peak = max(peak, liveHeap())
			}
			return nil
		}))
		if seen != c.want || peak > idle+3*pageBytes {
			t.Errorf("%+v: %d events took the heap from %d to %d", c, seen, idle, peak)
		}
	}
}
