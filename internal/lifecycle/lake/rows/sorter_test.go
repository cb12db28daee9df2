package rows

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ops/traffic"
	"github.com/auditsink/auditsink/schemas"
)

func byTime(a, b Row) int {
	return cmp.Or(a.EventTime.Compare(b.EventTime), bytes.Compare(a.ID[:], b.ID[:]))
}

func filled(t testing.TB, s *Sorter, all []Row) *Sorter {
	t.Cleanup(s.Close)
	for _, r := range all {
		must(t, s.Add(r))
	}
	return s
}

func TestSorterWritesSortedFilesByMonth(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	all := slices.Concat(generate(1, 1500, march), generate(2, 5, time.Date(1969, 12, 1, 0, 0, 0, 0, time.UTC)), generate(3, 500, march.AddDate(0, -1, 0)))
	all[7].Extra = schemas.Attributes{{Key: "larger than the memory", Value: strings.Repeat("x", 300<<10)}}
	want := slices.SortedFunc(slices.Values(all), func(a, b Row) int {
		return cmp.Or(MonthOf(a.EventTime).Compare(MonthOf(b.EventTime)), cmp.Compare(a.Target.ID, b.Target.ID), cmp.Compare(a.Target.Type, b.Target.Type), byTime(a, b))
	})
	// These need no temporary file, one merge, and several.
	for _, memory := range []int{0, 1 << 20, 100 << 10} {
		s := filled(t, &Sorter{Memory: memory}, all)
		if left, _ := os.ReadDir(folder); len(left) > 0 || (s.spill != nil) != (memory > 0) || s.Len() != int64(len(all)) {
			t.Fatalf("with %d bytes, the sorter has %d rows, the spill %v and the files %v", memory, s.Len(), s.spill != nil, left)
		}
		var got []Row
		files := map[time.Time]int{}
		must(t, s.WriteFiles(t.Context(), 100<<10, func(month time.Time, write func(io.Writer) (Stats, error)) error {
			var out bytes.Buffer
			stats, err := write(&out)
			must(t, err)
			read, err := readAll(t, out.Bytes())
			if !stats.Month.Equal(month) || !MonthOf(read[len(read)-1].EventTime).Equal(month) {
				t.Errorf("a file of %v has other rows", month)
			}
			got = append(got, read...)
			files[month]++
			return err
		}))
		if requireRows(t, got, want); len(files) != 3 || files[march] < 2 || files[march] > 5 || s.Len() != 0 {
			t.Errorf("the files are %v, and %d rows are left", files, s.Len())
		}
	}
}

func TestSorterByTime(t *testing.T) {
	all := generate(4, 300, march)
	all[1].EventTime = all[0].EventTime
	want := slices.SortedFunc(slices.Values(all), byTime)
	for _, order := range []Order{OldestFirst, NewestFirst} {
		var got []Row
		must(t, filled(t, &Sorter{Order: order, Memory: 100 << 10}, all).Each(t.Context(), func(r Row) error { got = append(got, r); return nil }))
		requireRows(t, got, want)
		slices.Reverse(want)
	}
}

func TestSorterLosesNoRowSilently(t *testing.T) {
	all := generate(5, 300, march)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for name, c := range map[string]struct {
		ctx    context.Context
		damage func(*os.File) error
		calls  int
	}{
		"cancelled":         {ctx: cancelled, calls: 1},
		"never written":     {calls: 0},
		"written twice":     {calls: 2},
		"a shortened spill": {calls: 1, damage: func(f *os.File) error { return f.Truncate(30 << 10) }},
		"a damaged spill":   {calls: 1, damage: func(f *os.File) error { _, err := f.WriteAt([]byte("damage"), 25<<10); return err }},
	} {
		s := filled(t, &Sorter{Memory: 200 << 10}, all)
		if c.damage != nil {
			must(t, c.damage(s.spill.file))
		}
		err := s.WriteFiles(cmp.Or(c.ctx, t.Context()), 1<<30, func(_ time.Time, write func(io.Writer) (Stats, error)) (err error) {
			for range c.calls {
				_, err = write(io.Discard)
			}
			return err
		})
		if err == nil || errors.Is(err, io.EOF) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// bankRows returns a week of the traffic that the benchmarks use.
func bankRows(b *testing.B, count int) (all []Row) {
	random := rand.NewChaCha8([32]byte{})
	for command := range traffic.Commands(traffic.Options{Count: count, Targets: count / 20, From: march, To: march.AddDate(0, 0, 7)}) {
		e := &event.Event{Salt: make([]byte, 16), BatchID: int64(len(all) / 500)}
		text, err := json.Marshal(command)
		must(b, err)
		must(b, json.Unmarshal(text, &e.AuditEventV1)) // a command's fields have the same names in an event
		_, _ = random.Read(e.Salt)
		e.ID, e.Origin, e.Category, e.Severity = uuid.MustParse(e.EventID), schemas.OriginUnverified, "change", "info"
		e.IngestedAt = march.Add(time.Duration(e.BatchID) * 20123 * time.Microsecond)
		e.KafkaTopic, e.KafkaPartition, e.KafkaOffset, e.SchemaID = "audit.commands.v1", int32(e.ID[0]%6), int64(len(all)/6), 1
		all = append(all, Row{e, e.BatchID})
	}
	return all
}

// BenchmarkBankRows times each stage for a row, and gives a row's size.
func BenchmarkBankRows(b *testing.B) {
	all := bankRows(b, 200_000)
	var out bytes.Buffer
	var adding, writing, reading time.Duration
	for b.Loop() {
		out.Reset()
		start := time.Now()
		s := filled(b, new(Sorter), all)
		added := time.Now()
		must(b, s.WriteFiles(b.Context(), 1<<30, func(_ time.Time, write func(io.Writer) (Stats, error)) error { _, err := write(&out); return err }))
		written := time.Now()
		f, err := Open(bytes.NewReader(out.Bytes()), int64(out.Len()))
		must(b, err)
		must(b, f.Each(b.Context(), func(Row) error { return nil }))
		adding, writing, reading = adding+added.Sub(start), writing+written.Sub(added), reading+time.Since(written)
	}
	for unit, spent := range map[string]time.Duration{"add-ns/row": adding, "write-ns/row": writing, "read-ns/row": reading} {
		b.ReportMetric(float64(spent)/float64(b.N*len(all)), unit)
	}
	b.ReportMetric(float64(out.Len())/float64(len(all)), "bytes/row")
}
