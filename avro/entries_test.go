package avro

import (
	"testing"

	"github.com/auditsink/auditsink/schemas"
)

func entriesOf(name, key, value string) string {
	return arrayOf(recordOf(name, "key", key, "value", value))
}

func TestAnArrayOfEntriesIsAMapWhereAMapBelongs(t *testing.T) {
	const optional = `["null","string"]`
	for name, c := range map[string]struct {
		schema  string
		payload []byte
		want    string
	}{
		"Connect":       {`["null",` + entriesOf("E", optional, optional) + `]`, wire(1, 2, 1, "b", 1, "2", 1, "a", 0, 0), `{"a":null,"b":"2"}`},
		"empty":         {entriesOf("E", optional, optional), wire(0), `{}`},
		"a null key":    {entriesOf("E", optional, str), wire(1, 0, "x", 0), `{"null":"x"}`},
		"numbered keys": {entriesOf("E", `"int"`, `"boolean"`), wire(1, 7, []byte{1}, 0), `{"7":"true"}`},
		"null entries":  {arrayOf(`["null",` + recordOf("E", "KEY", str, "VALUE", str) + `]`), wire(2, 0, 1, "a", "x", 0), `{"a":"x"}`},
		"nested":        {entriesOf("E", str, entriesOf("F", str, str)), wire(2, "a", 1, "b", "x", 0, "c", 0, 0), `{"a.b":"x","c":"{}"}`},
		// Stored events have these keys.
		"inside a real map": {mapOf(entriesOf("E", str, str)), wire(1, "m", 1, "a", "x", 0, 0), `{"m.0.key":"a","m.0.value":"x"}`},
	} {
		t.Run(name, func(t *testing.T) {
			schema := commandWith(`"long"`, "detail", c.schema, "labels", entriesOf("L", str, str))
			e := mustCommand(t, decoderFor(t, schema, Options{}), framed(1, wire(head, 0, c.payload, 1, "k", "v", 0)))
			wantJSON(t, e.Detail, c.want)
			wantJSON(t, e.Extra, `{"labels.0.key":"k","labels.0.value":"v"}`)
		})
	}
}

func TestAnEntryCountsOnceAsInAMap(t *testing.T) {
	const others = 8 // the command, its five fields, and the two types
	d := decoderFor(t, commandWith(`"long"`, "detail", entriesOf("E", `"int"`, `"null"`)), Options{MaxEntries: others + 3})
	mustCommand(t, d, framed(1, wire(head, 0, 3, 1, 2, 3, 0)))
	wantRefusal(t, d.Command(t.Context(), framed(1, wire(head, 0, 3, 1, 2, 3, 1, 4, 0)), new(event)), schemas.ReasonTooLarge, "entries")
}
