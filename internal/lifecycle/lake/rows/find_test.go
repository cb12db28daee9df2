package rows

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/model/filter"
)

type countingReader struct {
	io.ReaderAt
	bytes int
}

func (c *countingReader) ReadAt(b []byte, offset int64) (int, error) {
	c.bytes += len(b)
	return c.ReaderAt.ReadAt(b, offset)
}

func TestFindAgreesWithAScan(t *testing.T) {
	all := generate(12, 600, march)
	for _, r := range all {
		r.KafkaTopic += strings.Repeat("several pages ", 150)
	}
	all[140].Source.Type, all[140].Source.ID = "CUSTOMER", "c-7"
	all[340].Target.Type, all[340].Target.ID = "CUSTOMER", "c-7"
	all[599].Target.ID, all[0].Service, all[5].OriginalEventID = "😀 last", "Loans", "order-17"
	data, _ := fileOf(t, table(), all, 280)
	find := func(f filter.Filter) (got, want []Row, read int) {
		s, err := f.Resolve(new(filter.Vocabulary))
		must(t, err)
		source := &countingReader{ReaderAt: bytes.NewReader(data)}
		file, err := Open(source, int64(len(data)))
		must(t, err)
		file.tail, source.bytes = nil, 0
		must(t, file.Find(t.Context(), s, func(r Row) error { got = append(got, r); return nil }))
		return got, slices.DeleteFunc(slices.Clone(all), func(r Row) bool { return !s.Matches(r.Event) }), source.bytes
	}
	at := all[9].EventTime
	for _, f := range []filter.Filter{
		{}, {Entity: []string{"CUSTOMER/c-7"}}, {TargetID: []string{"😀 last", "c-3"}}, {SourceID: []string{"c-7"}}, {Service: []string{"Loans"}},
		{Event: []string{all[279].EventID, all[280].EventID}}, {Event: []string{"order-17"}}, {Voided: new(true)},
		{Attribute: []string{"CUSTOMER_ID=b"}}, {Detail: []string{"ka=b"}}, {Query: "c-12"}, {Query: all[3].EventID},
		{Query: "targetId:c-1* -sourceId:a"}, {Query: "detail.ka>5 OR traceId:b"}, {Query: "-(targetId:nobody OR targetId:a)"},
		{Range: filter.Range{From: filter.Time{Time: at.Add(time.Nanosecond)}, To: filter.Time{Time: at.Add(time.Microsecond)}}},
	} {
		got, want, _ := find(f)
		if len(want) == 0 || len(got) != len(want) {
			t.Fatalf("%v: found %d of %d", f.Values(), len(got), len(want))
		}
		requireRows(t, got, want)
	}
	for _, c := range []struct {
		filter filter.Filter
		most   int
	}{
		{filter.Filter{TargetID: []string{"😀 past the last"}}, 0},
		{filter.Filter{Range: filter.Range{To: filter.Time{Time: march}}}, 0},
		{filter.Filter{Entity: []string{"CUSTOMER/c-nobody"}}, len(data) / 2},
	} {
		if got, _, read := find(c.filter); len(got) > 0 || read > c.most {
			t.Errorf("%v: found %d, and read %d of %d bytes", c.filter.Values(), len(got), read, len(data))
		}
	}
}
