package avro

import (
	"bytes"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/schemas"
)

// doubling is a small schema whose one value holds 2^levels empty records.
func doubling(levels int) string {
	schema := recordOf("R0")
	for i := 1; i <= levels; i++ {
		schema = recordOf(fmt.Sprint("R", i), "a", schema, "b", fmt.Sprintf(`"R%d"`, i-1))
	}
	return schema
}

func TestHostilePayloadsAreRefusedInLittleMemory(t *testing.T) {
	const small, large = 16 << 10, 4 << 20 // large: some are only refused on reaching a limit
	long := strings.Repeat("k", 100_000)
	for name, c := range map[string]struct {
		schema  string
		payload []byte
		reason  schemas.Reason
		budget  uint64
	}{
		"huge map":           {mapOf(str), wire(math.MaxInt64), schemas.ReasonTooLarge, small},
		"huge array":         {arrayOf(`"null"`), wire(math.MaxInt32), schemas.ReasonTooLarge, small},
		"least count":        {arrayOf(`"null"`), wire(math.MinInt64, 0), schemas.ReasonMalformedPayload, small},
		"huge block":         {mapOf(str), wire(-1, math.MaxInt64), schemas.ReasonMalformedPayload, small},
		"huge string":        {str, wire(math.MaxInt64), schemas.ReasonMalformedPayload, small},
		"negative string":    {str, wire(-1), schemas.ReasonMalformedPayload, small},
		"huge fixed":         {`{"type":"fixed","name":"F","size":100000000}`, nil, schemas.ReasonMalformedPayload, small},
		"endless recursion":  {recordOf("R", "next", `"R"`), nil, schemas.ReasonTooLarge, small},
		"a long chain":       {recordOf("R", "next", `["R","null"]`), make([]byte, 1000), schemas.ReasonTooLarge, small},
		"a wide tree":        {recordOf("R", "more", arrayOf(`"R"`)), bytes.Repeat(wire(9000), 100), schemas.ReasonTooLarge, small},
		"many entries":       {arrayOf(entriesOf("E", `"null"`, `"null"`)), wire(2, 9000, 0, 9000, 0, 0), schemas.ReasonTooLarge, large},
		"long decimal":       {`{"type":"bytes","logicalType":"decimal","precision":9}`, wire(long[:2000]), schemas.ReasonTooLarge, small},
		"many small blocks":  {arrayOf(`"null"`), wire(9000, 9000, 9000, 0), schemas.ReasonTooLarge, large},
		"doubling records":   {doubling(28), nil, schemas.ReasonTooLarge, large},
		"one key, many rows": {mapOf(arrayOf(`"null"`)), wire(1, long, 9000, 0, 0), schemas.ReasonTooLarge, large},
		"one symbol, often":  {arrayOf(`{"type":"enum","name":"E","symbols":["` + long + `"]}`), wire(900, make([]byte, 901)), schemas.ReasonTooLarge, large},
	} {
		t.Run(name, func(t *testing.T) {
			d, r := decoderFor(t, commandWith(`"long"`, "x", c.schema), Options{}), framed(1, wire(head, 0, c.payload))
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			err := d.Command(t.Context(), r, new(event))
			runtime.ReadMemStats(&after)
			wantRefusal(t, err, c.reason, "x: ")
			if used := after.TotalAlloc - before.TotalAlloc; used > c.budget {
				t.Errorf("allocated %d bytes, over %d", used, c.budget)
			}
		})
	}
}

func TestLimitsAreExact(t *testing.T) {
	nested := func(levels int) (string, []byte) {
		schema, payload := `"null"`, []byte(nil)
		for range levels {
			schema, payload = arrayOf(schema), wire(1, payload, 0)
		}
		return schema, payload
	}
	entries := func(n int) (string, []byte) { return arrayOf(`"null"`), wire(n-1, 0) }
	fields := func(n int) (string, []byte) {
		all := []string{"a", `"null"`, "b", `"null"`, "c", `"null"`, "d", `"null"`, "e", `"null"`}
		return recordOf("R", all[:2*(n-1)]...), nil
	}
	sent := func(n int) (string, []byte) { return str, wire(strings.Repeat("x", n-5-len(wire(n)))) }
	decoded := func(n int) (string, []byte) { return recordOf("R", strings.Repeat("k", n-1), `"int"`), wire(7) }
	for name, c := range map[string]struct {
		opts  Options
		limit int
		make  func(int) (string, []byte)
	}{
		"default depth":   {Options{}, 32, nested},
		"depth":           {Options{MaxDepth: 3}, 3, nested},
		"default entries": {Options{}, 10_000, entries},
		"entries":         {Options{MaxEntries: 5}, 5, entries},
		"fields":          {Options{MaxEntries: 5}, 5, fields},
		"bytes sent":      {Options{MaxBytes: 50}, 50, sent},
		"bytes decoded":   {Options{MaxBytes: 50}, 50, decoded},
		"default bytes":   {Options{}, 1 << 20, decoded},
	} {
		t.Run(name, func(t *testing.T) {
			schema, payload := c.make(c.limit)
			if _, err := decoderFor(t, schema, c.opts).Flatten(t.Context(), framed(1, payload)); err != nil {
				t.Errorf("at the limit: %v", err)
			}
			schema, payload = c.make(c.limit + 1)
			_, err := decoderFor(t, schema, c.opts).Flatten(t.Context(), framed(1, payload))
			wantRefusal(t, err, schemas.ReasonTooLarge, fmt.Sprint(c.limit))
		})
	}
}
