package avro

import (
	"fmt"
	"math"
	"strings"
	"testing"

	twmb "github.com/twmb/avro"
)

// flattenLast reads a payload with the last of texts, which may refer to the others.
func flattenLast(t *testing.T, payload []byte, texts ...string) (string, error) {
	t.Helper()
	var names twmb.SchemaCache
	var parsed *twmb.Schema
	var err error
	for _, text := range texts {
		if parsed, err = parseLeniently(&names, text); err != nil {
			return "", err
		}
	}
	plan, err := compile(parsed.Root())
	if err != nil {
		return "", err
	}
	w := newWalker(payload, NewDecoder(nil, Options{}).opts)
	defer w.release()
	flat, err := w.readFlat(plan)
	return string(flat.AppendJSON(nil)), err
}

// Most of these were found by comparing with Java, in internal/dev/e2e/javaavro.
func TestWhatJavaAcceptsIsRead(t *testing.T) {
	one := func(schema string) []string { return []string{recordOf("R", "v", schema)} }
	field := func(more string) []string {
		return []string{`{"type":"record","name":"R","fields":[{"name":"v","type":"int",` + more + `}]}`}
	}
	decimal := func(parameters string) []string {
		return one(`{"type":"bytes","logicalType":"decimal"` + parameters + `}`)
	}
	shared := recordOf("x.Shared", "n", `"int"`)
	for name, c := range map[string]struct {
		texts   []string
		payload []byte
		want    string
	}{
		"comments":                {[]string{"/*/ \" **/{// \"\n" + `"type":"enum","name":"E","symbols":["a//b\"/*"]/**/} // end`}, wire(0), `{"value":"a//b\"/*"}`},
		"a null namespace":        {[]string{recordOf("a.R", "v", `{"type":"fixed","name":"F","namespace":null,"size":0}`, "w", `"a.F"`)}, nil, `{"v":"","w":""}`},
		"an order in upper case":  {field(`"order":"IGNORE"`), wire(7), `{"v":"7"}`},
		"an alias that is a name": {field(`"aliases":["v","w","w",""]`), wire(7), `{"v":"7"}`},
		"an empty symbol":         {one(`{"type":"enum","name":"E","symbols":["A",""]}`), wire(1), `{"v":""}`},
		"an unused empty union":   {one(arrayOf(`[]`)), wire(0), `{"v":"[]"}`},
		"recursion":               {one(`["null","R"]`), wire(1, 1, 0), `{"v.v.v":null}`},
		"scale over precision":    {decimal(`,"precision":64,"scale":127`), wire("\x01"), `{"v":"AQ=="}`},
		"a negative scale":        {decimal(`,"precision":9,"scale":-2`), wire("\x01"), `{"v":"AQ=="}`},
		"a null scale":            {decimal(`,"precision":9,"scale":null`), wire("\x01"), `{"v":"AQ=="}`},
		"no precision":            {decimal(``), wire("\x01"), `{"v":"AQ=="}`},
		"a huge precision":        {decimal(`,"precision":2147483647,"scale":1`), wire("\x01"), `{"v":"0.1"}`},
		"a long decimal":          {decimal(`,"precision":9000`), wire(string(make([]byte, 2000))), `{"v":"0"}`},
		"a huge exponent":         {one(logical("bytes", "big-decimal")), wire(string(wire("\x01", math.MinInt32))), `{"v":"1e2147483648"}`},
		"no big-decimal":          {one(logical("bytes", "big-decimal")), wire("\xff"), `{"v":"/w=="}`},
		"the end of time":         {one(logical("long", "timestamp-millis")), wire(math.MaxInt64), `{"v":"9223372036854775807"}`},
		"the end of the day":      {one(logical("int", "time-millis")), wire(86_400_000), `{"v":"86400000"}`},
		"the last date":           {one(logical("int", "date")), wire(math.MaxInt32), `{"v":"2147483647"}`},
		"a field's logical type":  {[]string{"//\n" + field(`"logicalType":"date"`)[0]}, wire(1), `{"v":"1970-01-02"}`},
		"defined twice":           {[]string{recordOf("R", "a", shared, "b", shared)}, wire(1, 2), `{"a.n":"1","b.n":"2"}`},
		"defined by two references": {
			[]string{recordOf("A", "s", shared), recordOf("B", "s", `[`+shared+`,`+recordOf("Own")+`]`), shared, recordOf("R", "b", `"B"`, "o", `"Own"`)},
			wire(0, 1), `{"b.s.@type":"Shared","b.s.n":"1","o":"{}"}`},
		"a huge number beside a reference": {
			[]string{shared, `{"type":"record","name":"R","fields":[{"name":"v","type":"x.Shared","x":1e999}]}`}, wire(1), `{"v.n":"1"}`},
	} {
		if got, err := flattenLast(t, c.payload, c.texts...); err != nil || got != c.want {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, c.want)
		}
	}
}

func TestAnInvalidOrHostileSchemaIsRefusedWithItsCause(t *testing.T) {
	var many []string
	for i := range 1000 {
		many = append(many, fmt.Sprint("f", i), recordOf(fmt.Sprint("R", i)))
	}
	for cause, text := range map[string]string{
		"not JSON":      `/* never closed {"type":"int"}`,
		"defined twice": recordOf("R", "a", recordOf("S", "n", `"int"`), "b", recordOf("S", "n", str)),
		"Gone":          "//\n" + recordOf("R", "a", `"Gone"`),
		"levels deep":   "//\n" + strings.Repeat(`{"type":"array","items":`, 5000) + str + strings.Repeat(`}`, 5000),
		"full names":    recordOf(strings.Repeat("n", 100_000)+".R", many...),
	} {
		if _, err := flattenLast(t, nil, text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %.200v, want %q", err, cause)
		}
	}
}
