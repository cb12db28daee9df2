package avro

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"time"

	twmb "github.com/twmb/avro"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/schemas"
)

const decimal2 = `{"type":"bytes","logicalType":"decimal","precision":40,"scale":2}`

func TestScalarText(t *testing.T) {
	for _, c := range []struct {
		schema string
		value  any
		want   string
	}{
		{`"boolean"`, true, "true"},
		{`"long"`, int64(math.MinInt64), "-9223372036854775808"},
		{`"float"`, float32(0.1), "0.1"},
		{`"double"`, 2500000.0, "2500000"},
		{`"double"`, 1e21, "1e+21"},
		{`"double"`, math.NaN(), "NaN"},
		{`"bytes"`, []byte{0, 255}, "AP8="},
		{decimal2, big.NewRat(25, 2), "12.50"},
		{decimal2, big.NewRat(-5, 100), "-0.05"},
		{decimal2, big.NewRat(0, 1), "0.00"},
		{`{"type":"fixed","name":"F","size":4,"logicalType":"decimal","precision":5}`, big.NewRat(-128, 1), "-128"},
		{logical("bytes", "big-decimal"), big.NewRat(-5, 4), "-1.25"},
		{logical("int", "date"), noon, "2026-03-01"},
		{logical("int", "time-millis"), 90*time.Minute + time.Millisecond, "01:30:00.001"},
		{logical("long", "time-micros"), time.Microsecond, "00:00:00.000001"},
		{logical("long", "timestamp-nanos"), noon.Add(1), "2026-03-01T12:00:00.000000001Z"},
		{logical("long", "local-timestamp-micros"), noon, "2026-03-01T12:00:00"},
		{logical("long", "unheard-of"), 5, "5"},
		{`{"type":"fixed","name":"F","size":2,"logicalType":"uuid"}`, []byte("ab"), "YWI="},
		{`{"type":"fixed","name":"F","size":12,"logicalType":"duration"}`, twmb.Duration{Months: 1, Days: 2, Milliseconds: 3000}, "P1M2DT3S"},
	} {
		payload, err := twmb.MustParse(c.schema).Encode(c.value)
		if err != nil {
			t.Fatal(err)
		}
		got, err := decoderFor(t, c.schema, Options{}).Flatten(t.Context(), framed(1, payload))
		if text, _ := got.Get("value"); err != nil || text != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.schema, text, err, c.want)
		}
	}
}

func TestDetailKeepsNullsAndEmptyContainers(t *testing.T) {
	values := `["null","string",` + arrayOf(`"int"`) + `,` + mapOf(str) + `,` + recordOf("E") + `]`
	// The list comes in two blocks, the second with its size.
	payload := wire(head, 0, 6, "z", 0, "", 1, "", "l", 2, 0, "m", 3, 0, "r", 4, "n", 2, 1, 7, -1, 1, 8, 0, 0)
	got := mustCommand(t, decoderFor(t, commandWith(`"long"`, "detail", mapOf(values)), Options{}), framed(1, payload))
	wantJSON(t, got.Detail, `{"":"","l":"[]","m":"{}","n.0":"7","n.1":"8","r":"{}","z":null}`)
}

func TestOneNameInTwoNamespaces(t *testing.T) {
	schema := recordOf("a.Root", "x", recordOf("T", "v", `"int"`),
		"y", recordOf("b.Inner", "x", recordOf("T", "v", str), "near", `"T"`, "far", `"a.T"`), "z", `"T"`)
	got, err := decoderFor(t, schema, Options{}).Flatten(t.Context(), framed(1, wire(1, "p", "q", 2, 3)))
	if err != nil {
		t.Fatal(err)
	}
	wantJSON(t, got, `{"x.v":"1","y.far.v":"2","y.near.v":"q","y.x.v":"p","z.v":"3"}`)
}

func TestATypeMayBeNamedLikeAKindOfType(t *testing.T) {
	for _, name := range []string{"map", "array", "record", "error", "enum", "fixed", "union"} {
		schema := recordOf("Root", "x", recordOf(name, "v", `"int"`), "y", `["null","`+name+`"]`, "z", arrayOf(`"`+name+`"`))
		got, err := decoderFor(t, schema, Options{}).Flatten(t.Context(), framed(1, wire(7, 1, 8, 1, 9, 0)))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		wantJSON(t, got, `{"x.v":"7","y.v":"8","z.0.v":"9"}`)
	}
}

// shape is a random type, and a way to draw a payload of it.
type shape struct {
	schema string
	draw   func() []byte
}

func drawShape(t *rapid.T, depth int, names *int) shape {
	*names++
	name := fmt.Sprint("N", *names)
	upTo := func(n int) int { return rapid.IntRange(0, n).Draw(t, "n") }
	raw := func(least, most int) []byte { return rapid.SliceOfN(rapid.Byte(), least, most).Draw(t, "bytes") }
	leaves := []shape{
		{`"null"`, func() []byte { return nil }},
		{`"boolean"`, func() []byte { return []byte{byte(upTo(1))} }},
		{`"int"`, func() []byte { return wire(int(rapid.Int32().Draw(t, "int"))) }},
		{`"long"`, func() []byte { return wire(rapid.Int64().Draw(t, "long")) }},
		{`"float"`, func() []byte { return raw(4, 4) }},
		{`"double"`, func() []byte { return raw(8, 8) }},
		{str, func() []byte { return wire(string(raw(0, 9))) }},
		{`"bytes"`, func() []byte { return wire(string(raw(0, 9))) }},
		{decimal2, func() []byte { return wire(string(raw(1, 12))) }},
		{logical("long", "timestamp-micros"), func() []byte { return wire(rapid.Int64Range(-1<<55, 1<<57).Draw(t, "time")) }},
		{`{"type":"fixed","name":"` + name + `","size":3}`, func() []byte { return raw(3, 3) }},
		{`{"type":"enum","name":"` + name + `","symbols":["B","A"]}`, func() []byte { return wire(upTo(1)) }},
	}
	if depth == 0 {
		return leaves[upTo(len(leaves)-1)]
	}
	a, b := drawShape(t, upTo(depth-1), names), drawShape(t, depth-1, names)
	blocks := func(item func(i int) []byte) (out []byte) {
		for i := range upTo(3) {
			if body := wire(item(2*i), item(2*i+1)); upTo(1) == 0 {
				out = wire(out, 2, body)
			} else {
				out = wire(out, -2, len(body), body)
			}
		}
		return wire(out, 0)
	}
	switch upTo(3) {
	case 0:
		return shape{arrayOf(b.schema), func() []byte { return blocks(func(int) []byte { return b.draw() }) }}
	case 1:
		return shape{mapOf(b.schema), func() []byte {
			return blocks(func(i int) []byte { return wire(fmt.Sprint("k", 9-i), b.draw()) })
		}}
	case 2:
		return shape{`[` + recordOf(name, "a", a.schema) + `,"null",` + arrayOf(b.schema) + `]`, func() []byte {
			return []func() []byte{
				func() []byte { return wire(0, a.draw()) },
				func() []byte { return wire(1) },
				func() []byte { return wire(2, 1, b.draw(), 0) },
			}[upTo(2)]()
		}}
	}
	return shape{recordOf(name, "b", b.schema, "a", a.schema), func() []byte { return wire(b.draw(), a.draw()) }}
}

// flattenAny is the oracle: it flattens what twmb's own decoder gives.
func flattenAny(path []string, v any, out map[string]string) {
	key := strings.Join(path, ".")
	switch v := v.(type) {
	case object:
		for name, child := range v {
			flattenAny(append(path, name), child, out)
		}
		if len(v) == 0 {
			out[key] = "{}"
		}
	case []any:
		for i, child := range v {
			flattenAny(append(path, strconv.Itoa(i)), child, out)
		}
		if len(v) == 0 {
			out[key] = "[]"
		}
	case []byte:
		out[key] = base64.StdEncoding.EncodeToString(v)
	case float32:
		out[key] = floatText(float64(v), 32)
	case float64:
		out[key] = floatText(v, 64)
	case *big.Rat:
		out[key] = v.FloatString(2)
	case time.Time:
		out[key] = v.Format(time.RFC3339Nano)
	default:
		out[key] = fmt.Sprint(v)
	}
}

// agreeWithTwmb returns the walker's refusal, if any. Otherwise it checks that
// twmb reads the same values from the payload, a record.
func agreeWithTwmb(t failer, schema *twmb.Schema, plan *node, payload []byte) error {
	w := newWalker(payload, Options{MaxBytes: 1 << 20, MaxDepth: 32, MaxEntries: 4000})
	defer w.release()
	var flat schemas.Attributes
	w.flattenChildren(plan, &flat)
	if err := w.end(); err != nil {
		return asRefusal(t, err)
	}
	got, want := map[string]string{}, map[string]string{}
	for _, entry := range flat {
		if got[entry.Key] = entry.Value; entry.Null {
			got[entry.Key] = fmt.Sprint(nil)
		}
	}
	if err := sortUnique(flat, ""); err != nil {
		return err
	}
	var decoded any
	if rest, err := schema.Decode(payload, &decoded); err != nil || len(rest) > 0 {
		t.Fatalf("we read %q, but twmb leaves %d bytes: %v", payload, len(rest), err)
	}
	if flattenAny(nil, decoded, want); !maps.Equal(got, want) {
		t.Fatalf("we read %q\ntwmb reads %q", got, want)
	}
	return nil
}

func TestWalkerAgreesWithTwmb(t *testing.T) {
	check(t, func(t *rapid.T) {
		s := drawShape(t, rapid.IntRange(0, 3).Draw(t, "depth"), new(int))
		schema, payload := twmb.MustParse(recordOf("Root", "v", s.schema)), s.draw()
		plan, err := compile(schema.Root())
		if err == nil {
			err = agreeWithTwmb(t, schema, plan, payload)
		}
		if err != nil {
			t.Fatal(err)
		}
		if len(payload) > 0 && agreeWithTwmb(t, schema, plan, payload[:rapid.IntRange(0, len(payload)-1).Draw(t, "cut")]) == nil {
			t.Fatal("a cut payload was read")
		}
	})
}

func FuzzFlatten(f *testing.F) {
	// The map holds scalars: twmb would drop a container whose key comes again.
	scalar := `["null","boolean","int","float","double","string",` + decimal2 + `,` + logical("long", "timestamp-millis") +
		`,{"type":"enum","name":"E","symbols":["A","B"]},{"type":"fixed","name":"F","size":2}]`
	schema := twmb.MustParse(recordOf("Root", "m", mapOf(scalar), "l", arrayOf(arrayOf(`["null","long","bytes"]`))))
	plan, err := compile(schema.Root())
	if err != nil {
		f.Fatal(err)
	}
	f.Add(wire(3, "a", 5, "text", "b", 6, "\xff", "c", 7, noon.UnixMilli(), 0, 1, 2, 1, 7, 2, "x", 0, 0))
	f.Add(wire(-1, 4, "a", 8, 1, 0, 0))
	f.Fuzz(func(t *testing.T, payload []byte) { _ = agreeWithTwmb(t, schema, plan, payload) })
}
