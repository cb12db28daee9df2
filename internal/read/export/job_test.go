package export

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var march = readtest.Time("2026-03-01T10:00:00Z")

// threeEvents stores events on the accounts a, b and c, in that order of time.
func threeEvents(t *testing.T) *readtest.DB {
	db := readtest.New(t)
	db.Insert(t, readtest.Event("a", march), readtest.Event("b", march.Add(time.Hour)), readtest.Event("c", march.Add(2*time.Hour)))
	return db
}

func TestOnlyTheLastMatchSaysThatNoneRemain(t *testing.T) {
	db := threeEvents(t)
	for limit, want := range map[int]string{0: "c more, b more, a none", 1: "c more", 2: "c more, b more", 3: "c more, b more, a none", 4: "c more, b more, a none"} {
		var out bytes.Buffer
		job := Job{Search: &query.Search{}, Format: "json", Limit: limit}
		readtest.Must(t, job.Run(t.Context(), query.Reader{Store: db.Store}, &out))
		var file struct{ Events []row }
		readtest.Must(t, json.Unmarshal(out.Bytes(), &file))
		var got []string
		for _, r := range file.Events {
			got = append(got, r.Target.ID+" "+r.Remaining)
		}
		if strings.Join(got, ", ") != want || job.Written != len(got) || job.Limited != (len(got) < 3) || !job.Ended {
			t.Errorf("limit %d gave %q and %+v, want %q", limit, got, job, want)
		}
	}
}

func TestADirectExportIsRecorded(t *testing.T) {
	db := threeEvents(t)
	nobody := &query.Search{Filter: filter.Filter{TargetID: []string{"nobody"}}}
	for _, c := range []struct {
		job              Job
		failure          error
		records, message string
	}{
		{Job{Search: &query.Search{}, Format: "csv"}, nil, "EVENTS_EXPORTED 200", ""},
		{Job{Search: &query.Search{}, Format: "table", Limit: 2}, nil, "EVENTS_SEARCHED 200", "More than these 2 events match; --limit 0 gives all.\n"},
		{Job{Search: nobody, Format: "jsonl"}, nil, "EVENTS_EXPORTED 200", "No events match.\n"},
		{Job{Search: &query.Search{}, Format: "csv"}, io.ErrShortWrite, "EVENTS_EXPORTED 200, EXPORT_BROKEN 500", ""},
	} {
		direct, err := NewDirect(c.job, event.Operator("quinn"))
		readtest.Must(t, err)
		var notes strings.Builder
		err = direct.Run(t.Context(), query.Reader{Store: db.Store}, func(write func(io.Writer) error) error {
			if queued := readtest.Column[int](t, db, `SELECT count(*) FROM audit.outbox`)[0]; queued != 1 {
				t.Errorf("%d records were committed before the output was opened", queued)
			}
			return errors.Join(write(io.Discard), c.failure)
		}, &notes)
		var records []string
		for _, e := range db.TakeOwnEvents(t) {
			records = append(records, strings.TrimPrefix(e.Action, "AUDITSINK_")+" "+e.ResultCode)
		}
		if !errors.Is(err, c.failure) || strings.Join(records, ", ") != c.records || notes.String() != c.message {
			t.Errorf("%+v gave %v, the records %q and the note %q", c, err, records, &notes)
		}
	}
	padded := &query.Search{Filter: filter.Filter{TargetID: []string{strings.Repeat("x", query.MaxFilterBytes)}}}
	if _, err := NewDirect(Job{Search: padded}, event.Operator("quinn")); err == nil {
		t.Error("a filter that cannot be recorded in full was accepted")
	}
}

func TestATableMarksAmendmentsAndEscapesControlCharacters(t *testing.T) {
	e := readtest.Event("a", march)
	e.Corrected, e.Voided = true, true
	var out strings.Builder
	table := newTable(&out)
	readtest.Must(t, errors.Join(table.write(row{Event: query.Event{AuditEventV1: &e.AuditEventV1, Sentence: "a\tb\x1b[2J"}}), table.end()))
	if want := fmt.Sprintf(`2026-03-01T10:00:00.000Z  %s  -        [amended] [void] a\u0009b\u001b[2J`+"\n", e.ID); !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %q, want it to end in %q", &out, want)
	}
}

// heapWatcher notes the peak of the live heap, at every hundredth write.
type heapWatcher struct {
	writes, bytes int
	peak          uint64
}

func (h *heapWatcher) sample() {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	h.peak = max(h.peak, stats.HeapAlloc)
}

func (h *heapWatcher) Write(data []byte) (int, error) {
	if h.writes%100 == 0 {
		h.sample()
	}
	h.writes, h.bytes = h.writes+1, h.bytes+len(data)
	return len(data), nil
}

func TestAnExportDoesNotHoldItsEventsInMemory(t *testing.T) {
	db := readtest.New(t)
	db.Exec(t, `SELECT audit.ensure_partition($1)`, march)
	db.Exec(t, `INSERT INTO audit.events (event_id, event_time, ingested_at, source_type, source_meta, action, target_type, target_meta,
			detail, extra, message, kafka_topic, kafka_partition, kafka_offset, batch_id)
		SELECT gen_random_uuid(), $1, now(), 'SYSTEM', '{}', 'VIEWED', 'SYSTEM', '{}', '{}', '{}', repeat('x', 1000), 't', 0, n, 0
		FROM generate_series(1, 10000) n`, march)
	var idle, busy heapWatcher
	idle.sample()
	job := Job{Search: &query.Search{}, Format: "jsonl"}
	readtest.Must(t, job.Run(t.Context(), query.Reader{Store: db.Store}, &busy))
	if job.Written != 10000 || busy.peak > idle.peak+uint64(busy.bytes/4) {
		t.Errorf("%d events of %d bytes took the heap from %d to %d", job.Written, busy.bytes, idle.peak, busy.peak)
	}
}
