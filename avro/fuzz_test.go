package avro

import (
	"testing"
	"time"

	twmb "github.com/twmb/avro"
)

// FuzzTimeText reads any text as an eventTime. What is accepted must be storable
// and must read back equal, and all that the standard library reads must agree.
func FuzzTimeText(f *testing.F) {
	for _, seed := range []string{
		"2026-03-01T12:00:00Z", "2026-03-01t12:00:00.123456789z", "2026-03-01 12:00:00-05:30", "1969-12-31T23:59:59.9999999Z",
		"0001-01-01T00:00:00Z", "0001-01-01T00:00:00+00:01", "9999-12-31T23:59:59-00:01", "2026-02-30T00:00:00Z",
		"2016-12-31T23:59:60Z", "2026-03-01T12:00:00", "2026-03-01T13:00+01:00[Europe/Paris]", "Sun Mar 01 12:00:00 UTC 2026", "/Date(0)/", "", "\xff",
	} {
		f.Add(seed)
	}
	d := decoderFor(f, commandWith(str), Options{})
	f.Fuzz(func(t *testing.T, text string) {
		storableYear := func(at time.Time) bool { return at.UTC().Year() >= 1 && at.UTC().Year() <= 9999 }
		want, libraryErr := time.Parse(time.RFC3339Nano, text)
		var e event
		if err := d.Command(t.Context(), framed(1, wire(head, text)), &e); err != nil {
			if refusal := asRefusal(t, err); libraryErr == nil && storableYear(want) {
				t.Fatalf("%q: %v", text, refusal)
			}
			return
		}
		got := e.EventTime
		if !storableYear(got) || got.Nanosecond()%1000 != 0 || libraryErr == nil && got.UnixMicro() != want.UnixMicro() {
			t.Fatalf("%q was read as %v", text, got)
		}
		if again := mustCommand(t, d, framed(1, wire(head, got.Format(time.RFC3339Nano)))); !again.EventTime.Equal(got) {
			t.Fatalf("%v came back as %v", got, again.EventTime)
		}
	})
}

// FuzzTimestamp reads any long in each unit, and compares with the standard library.
func FuzzTimestamp(f *testing.F) {
	for _, seed := range []int64{0, -1, -1001, noon.UnixMilli(), noon.UnixNano(), minUnix * 1000, minUnix*1000 - 1, maxUnix*1000 + 999, maxUnix*1000 + 1000, 1<<63 - 1, -1 << 63} {
		f.Add(seed)
	}
	in := func(unit string) *Decoder { return decoderFor(f, commandWith(logical("long", unit)), Options{}) }
	millis, micros, nanos := in("timestamp-millis"), in("timestamp-micros"), in("timestamp-nanos")
	f.Fuzz(func(t *testing.T, v int64) {
		for d, want := range map[*Decoder]time.Time{millis: time.UnixMilli(v), micros: time.UnixMicro(v), nanos: time.Unix(0, v)} {
			var e event
			err := d.Command(t.Context(), framed(1, wire(head, v)), &e)
			if year := want.UTC().Year(); (year >= 1 && year <= 9999) != (err == nil) || err == nil && e.EventTime.UnixMicro() != want.UnixMicro() {
				t.Fatalf("%d: got %v, %v; want %v", v, e.EventTime, err, want)
			}
		}
	})
}

// FuzzWalkerUnderAnySchema varies the schema too, since any producer can register
// one. The walker must refuse the payload or keep to its limits.
func FuzzWalkerUnderAnySchema(f *testing.F) {
	f.Add(commandWith(`"long"`, "detail", mapOf(`["null","string"]`)), wire(head, 0, 2, "a", 1, "\x00", "b", 0, 0))
	f.Add(arrayOf(`"null"`), wire(int64(1)<<62, 0))
	f.Add(arrayOf(recordOf("Empty")), wire(-3, 0, 0))
	f.Add(arrayOf(arrayOf(arrayOf(arrayOf(arrayOf(`"int"`))))), wire(1, 1, 1, 1, 1, 7, 0, 0, 0, 0, 0))
	f.Add(mapOf(arrayOf(`"null"`)), wire(1, "a long key that each item repeats", 60, 0, 0))
	f.Add(logical("bytes", "big-decimal"), wire(string(wire("\x01", -1<<31))))
	f.Add(`{"type":"fixed","name":"F","size":12,"logicalType":"duration"}`, make([]byte, 12))
	f.Add(`{"type":"fixed","name":"F","size":15,"logicalType":"uuid"}`, make([]byte, 15))
	f.Add(logical("bytes", "uuid"), wire("short"))
	f.Add(logical("int", "date"), wire(1<<31-1))
	f.Add(recordOf("Loop", "next", `["null","Loop"]`), wire(1, 0))
	f.Add("/* c */"+mapOf(decision), wire(2, "a", 0, "x", "a.@type", 1, "y", 0))
	f.Add(commandWith(`"long"`, "detail", entriesOf("E", `["null","int"]`, `["null",`+arrayOf(`"E"`)+`]`)), wire(head, 0, 1, 0, 1, 1, 1, 7, 0, 0, 0))
	limits := Options{MaxBytes: 1024, MaxDepth: 4, MaxEntries: 64}
	f.Fuzz(func(t *testing.T, schema string, payload []byte) {
		parsed, err := parseLeniently(new(twmb.SchemaCache), schema)
		if err != nil {
			return
		}
		plan, err := compile(parsed.Root())
		if err != nil {
			return
		}
		d := NewDecoder(nil, limits)
		d.cache.known.Add(schemaKey{id: 1}, cachedSchema{plan: plan})
		if err := d.Command(t.Context(), framed(1, payload), new(event)); err != nil {
			_ = asRefusal(t, err)
		}
		flat, err := d.Flatten(t.Context(), framed(1, payload))
		if err != nil {
			_ = asRefusal(t, err)
			return
		}
		size := 0
		for i, a := range flat {
			if size += len(a.Key) + len(a.Value); !storable(a.Key) || !storable(a.Value) || i > 0 && flat[i-1].Key >= a.Key {
				t.Fatalf("entry %d of %+v is not storable, or out of order", i, flat)
			}
		}
		// The limit applies before escaping, which writes a byte as at most four.
		// The names of branches have an allowance of the same size.
		if len(flat) > 2*limits.MaxEntries || size > 8*limits.MaxBytes {
			t.Fatalf("got %d entries of %d bytes", len(flat), size)
		}
	})
}
