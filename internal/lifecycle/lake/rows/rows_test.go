package rows

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/iceberg-go"
	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

var march = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// generate returns rows of a month in which every column, also one that is added later, takes
// awkward values. Some are redacted, corrected or voided.
func generate(seed byte, count int, month time.Time) (all []Row) {
	source := rand.NewChaCha8([32]byte{seed})
	r := rand.New(source)
	text := func() string {
		return []string{"", "a", "b", "é\"\\\n😀", "c-" + fmt.Sprint(r.IntN(50)), fmt.Sprint(r.Uint64()), strings.Repeat("x", r.IntN(300))}[r.IntN(7)]
	}
	for range count {
		e := &event.Event{ID: uuid.Must(uuid.NewRandomFromReader(source)), BatchID: r.Int64N(1000), Salt: make([]byte, ledger.SaltSize)}
		for _, c := range column.All {
			switch v := c.Of(&e.AuditEventV1).(type) {
			case *string:
				*v = text()
			case *schemas.Attributes:
				for i := range r.IntN(4) {
					a := schemas.Attribute{Key: []string{"", "CUSTOMER_ID", "k" + text()}[i], Null: r.IntN(5) == 0}
					if !a.Null {
						a.Value = text()
					}
					*v = append(*v, a)
				}
			case *[]string:
				for range r.IntN(3) {
					*v = append(*v, text())
				}
			case *time.Time:
				*v = month.Add(time.Duration(r.Int64N(int64(28 * 24 * time.Hour)))).Truncate(time.Microsecond)
			case *int32:
				*v = r.Int32() * r.Int32N(2)
			case *int64:
				*v = r.Int64() * (r.Int64N(3) - 1)
			}
		}
		_, _ = source.Read(e.Salt)
		e.EventID, e.Redacted, e.Action = e.ID.String(), nil, "A"+e.Action
		order := &event.Order{Void: r.IntN(9) == 0, Fields: map[string]*event.Correction{}}
		for f := range e.Fields {
			if n := r.IntN(40); n < 2 {
				order.Fields[f.Path()] = []*event.Correction{nil, {Value: "new", Salt: e.ID[:]}}[n]
			}
		}
		ledger.Apply(order, e)
		all = append(all, Row{e, r.Int64N(1000)})
	}
	return all
}

// fileOf writes rows in row groups of a size.
func fileOf(t testing.TB, l *layout, all []Row, groupSize int) ([]byte, Stats) {
	t.Helper()
	var out bytes.Buffer
	w := newWriter(&out, l)
	for i, r := range all {
		if must(t, w.Write(r)); (i+1)%groupSize == 0 {
			must(t, w.endGroup())
		}
	}
	stats, err := w.Close()
	must(t, err)
	return out.Bytes(), stats
}

func readAll(t testing.TB, data []byte, columns ...string) (all []Row, err error) {
	f, err := Open(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, err
	}
	err = f.Each(t.Context(), func(r Row) error { all = append(all, r); return nil }, columns...)
	return all, err
}

func requireRows(t *testing.T, got, want []Row) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d rows, want %d", len(got), len(want))
	}
	for i := range want {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Fatalf("row %d is\n%+v, want\n%+v", i, got[i].Event, want[i].Event)
		}
	}
}

func TestRowsComeBackWithTheirHashes(t *testing.T) {
	many := generate(1, 2000, march)
	// trace_id starts with a dictionary, and outgrows it after a page.
	for i, r := range many[:1000] {
		r.TraceID, r.SpanID = strings.Repeat("t", 400), fmt.Sprint(i%300)
	}
	for i, r := range many[1000:] {
		r.TraceID = fmt.Sprintf("%0400d", i)
	}
	large := generate(2, 3, march)
	large[1].Message = strings.Repeat("m", 1<<20)
	for i := range 50_000 {
		large[1].Escaped = append(large[1].Escaped, fmt.Sprint(i))
	}
	for name, want := range map[string][]Row{
		"none": nil, "one": many[:1], "many": many, "large": large,
		"before 1970": generate(3, 20, time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC)),
	} {
		t.Run(name, func(t *testing.T) {
			data, stats := fileOf(t, table(), want, 1900)
			got, err := readAll(t, data)
			must(t, err)
			requireRows(t, got, want)
			for i := range got {
				if name != "large" && (!ledger.HasValidSalts(got[i].Event) || ledger.EntryOf(got[i].Event) != ledger.EntryOf(want[i].Event)) {
					t.Fatalf("row %d has another hash", i)
				}
			}
			f, err := Open(bytes.NewReader(data), int64(len(data)))
			if must(t, err); !reflect.DeepEqual(f.Stats(), stats) || stats.Rows != int64(len(want)) || stats.Bytes != int64(len(data)) {
				t.Errorf("the writer says %+v, and the footer %+v", stats, f.Stats())
			}
		})
	}
}

func TestSomeColumnsAreReadAlone(t *testing.T) {
	all := generate(4, 50, march)
	data, _ := fileOf(t, table(), all, 20)
	got, err := readAll(t, data, "ledger_index", "detail")
	must(t, err)
	for i, r := range all {
		all[i].Event = &event.Event{AuditEventV1: schemas.AuditEventV1{Detail: r.Detail}}
	}
	requireRows(t, got, all)
	if _, err := readAll(t, data, "details"); err == nil {
		t.Error("an unknown column was read")
	}
}

func TestAnotherReaderSeesTheSameValues(t *testing.T) {
	type foreignRow struct {
		EventID   string             `parquet:"event_id"`
		TargetID  *string            `parquet:"target_id,optional"`
		EventTime int64              `parquet:"event_time,timestamp(microsecond)"`
		Detail    map[string]*string `parquet:"detail"`
		Escaped   []string           `parquet:"escaped,list,optional"`
		Partition int32              `parquet:"kafka_partition"`
		Voided    bool               `parquet:"voided"`
	}
	want := generate(5, 500, march)
	data, _ := fileOf(t, table(), want, 300)
	got, err := parquet.Read[foreignRow](bytes.NewReader(data), int64(len(data)))
	if must(t, err); len(got) != len(want) {
		t.Fatalf("got %d rows", len(got))
	}
	for i, w := range want {
		g, detail := got[i], map[string]*string{}
		must(t, json.Unmarshal(w.Detail.AppendJSON(nil), &detail))
		if g.EventID != w.EventID || (g.TargetID == nil) != (w.Target.ID == "") || g.TargetID != nil && *g.TargetID != w.Target.ID ||
			g.EventTime != w.EventTime.UnixMicro() || len(g.Detail)+len(detail) > 0 && !reflect.DeepEqual(g.Detail, detail) ||
			!slices.Equal(g.Escaped, w.Escaped) || g.Partition != w.KafkaPartition || g.Voided != w.Voided {
			t.Fatalf("row %d is %+v, want %+v", i, g, w.Event)
		}
	}
}

func TestNothingErasableIsOutsideThePages(t *testing.T) {
	const secret = "the-secret"
	all := generate(6, 1, march)
	e, entry := all[0], schemas.Attributes{{Key: secret, Value: secret}}
	e.Message, e.Source.Meta, e.Target.Meta, e.Detail, e.Extra, e.Salt = secret, entry, entry, entry, entry, []byte(secret)
	e.Erasures, e.Target.ID = &event.Erasures{Salts: map[string][]byte{secret: nil}}, "the-target"
	data, stats := fileOf(t, table(), all, 1)
	f, err := Open(bytes.NewReader(data), int64(len(data)))
	must(t, err)
	footer := data[f.meta.RowGroups[0].FileOffset+f.meta.RowGroups[0].TotalCompressedSize:]
	if bytes.Contains(footer, []byte(secret)) || strings.Contains(fmt.Sprintf("%s%s", slices.Collect(maps.Values(stats.Lower)), slices.Collect(maps.Values(stats.Upper))), secret) {
		t.Error("the footer or the bounds have an erasable value")
	}
	if string(stats.Lower[FieldID("target_id")]) != "the-target" || !stats.Month.Equal(march) {
		t.Errorf("the bounds are %+v", stats)
	}
}

// The ids are in every stored file, so none may ever move.
func TestFieldIDs(t *testing.T) {
	added := column.Column{SQL: "later", Nullable: true, Of: func(e *schemas.AuditEventV1) any { return &e.Service }}
	var got []string
	for _, f := range newLayout([]column.Column{added}).fields {
		got = append(got, fmt.Sprint(f.Name, "=", f.ID))
		if _, nested := f.Type.(iceberg.NestedType); nested {
			got = append(got, fmt.Sprint(f.leaves[0].id))
		}
	}
	const want = "event_id=1 source_type=2 source_id=3 source_meta=4 36 action=5 target_type=6 target_id=7 target_meta=8 38 event_time=9 " +
		"detail=10 40 service=11 outcome=12 result_code=13 message=14 trace_id=15 span_id=16 extra=17 42 escaped=18 44 original_event_id=19 " +
		"category=20 severity=21 ingested_at=22 kafka_topic=23 kafka_partition=24 kafka_offset=25 schema_id=26 schema_guid=27 origin=28 " +
		"corrected=29 redacted=30 45 voided=31 batch_id=32 salt=33 erasures=34 ledger_index=35 later=46"
	if strings.Join(got, " ") != want {
		t.Errorf("the ids are %s", got)
	}
}

func TestFileFromBeforeAColumnWasAdded(t *testing.T) {
	added := append(slices.Clone(column.Added), column.Column{SQL: "later", Nullable: true, Of: func(e *schemas.AuditEventV1) any { return &e.Service }})
	want := generate(7, 10, march)
	older, _ := fileOf(t, table(), want, 10)
	newer, _ := fileOf(t, newLayout(added), want, 10)
	for _, data := range [][]byte{older, newer} {
		f, err := open(bytes.NewReader(data), int64(len(data)), added)
		must(t, err)
		var got []Row
		must(t, f.Each(t.Context(), func(r Row) error { got = append(got, r); return nil }))
		requireRows(t, got, want)
	}
	if _, err := readAll(t, newer); err == nil || !strings.Contains(err.Error(), "more columns") {
		t.Errorf("a column that this release would lose gives %v", err)
	}
}

func TestWriterRefusesASecondMonth(t *testing.T) {
	w := NewWriter(new(bytes.Buffer))
	must(t, w.Write(generate(8, 1, march)[0]))
	if err := w.Write(generate(8, 1, march.AddDate(0, 1, 0))[0]); err == nil {
		t.Error("a file took two months")
	}
}
