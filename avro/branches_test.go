package avro

import (
	"slices"
	"strings"
	"testing"
)

var decision = `[` + recordOf("Approved", "by", str) + `,` + recordOf("Rejected", "by", str) + `]`

func TestTheBranchIsNamedWhereOnlyItsNameTellsItApart(t *testing.T) {
	with := func(name, schema string) string { return commandWith(`"long"`, name, schema) }
	enum := func(name string) string { return `{"type":"enum","name":"` + name + `","symbols":["OK"]}` }
	// A second command has the first one's types.
	command := func(name string) string {
		return recordOf(name, "source", `"S"`, "action", str, "target", `"T"`, "eventTime", `"long"`)
	}
	source := func(schema string) string {
		return recordOf("C", "source", schema, "action", str, "target", recordOf("T", "targetType", str), "eventTime", `"long"`)
	}
	for name, c := range map[string]struct {
		schema               string
		payload              []byte
		detail, extra, paths string
	}{
		"detail":        {with("detail", decision), wire(head, 0, 1, "x"), `{"@type":"Rejected","by":"x"}`, `{}`, "detail.@type"},
		"inside detail": {with("detail", mapOf(decision)), wire(head, 0, 1, "d", 0, "x", 0), `{"d.@type":"Approved","d.by":"x"}`, `{}`, "detail.d.@type"},
		"a list": {with("l", arrayOf(decision)), wire(head, 0, 2, 0, "x", 1, "y", 0),
			`{}`, `{"l.0.@type":"Approved","l.0.by":"x","l.1.@type":"Rejected","l.1.by":"y"}`, "extra.l.0.@type extra.l.1.@type"},
		"empty records":  {with("d", `[`+recordOf("A")+`,`+recordOf("B")+`]`), wire(head, 0, 1), `{}`, `{"d":"{}","d.@type":"B"}`, "extra.d.@type"},
		"namespaces":     {with("detail", `[`+recordOf("v1.A")+`,`+recordOf("v2.A")+`]`), wire(head, 0, 1), `{"@type":"v2.A"}`, `{}`, "detail.@type"},
		"enums":          {with("resultCode", `[`+enum("Http")+`,`+enum("Grpc")+`]`), wire(head, 0, 1, 0), `{}`, `{"resultCode.@type":"Grpc"}`, "extra.resultCode.@type"},
		"two commands":   {`[` + commandWith(`"long"`) + `,` + command("Undo") + `]`, wire(1, head, 0), `{}`, `{"@type":"Undo"}`, "extra.@type"},
		"two sources":    {source(`[` + recordOf("A", "sourceType", str) + `,` + recordOf("B", "sourceType", str) + `]`), wire(1, head, 0), `{}`, `{"source.@type":"B"}`, "extra.source.@type"},
		"one of a kind":  {with("d", `["null","int",`+enum("E")+`,`+recordOf("R", "by", str)+`]`), wire(head, 0, 3, "x"), `{}`, `{"d.by":"x"}`, ""},
		"used elsewhere": {commandWith(`"long"`, "d", decision, "e", `"Approved"`), wire(head, 0, 0, "x", "y"), `{}`, `{"d.@type":"Approved","d.by":"x","e.by":"y"}`, "extra.d.@type"},
		"recursive": {with("d", recordOf("A", "n", `["A",`+recordOf("End")+`]`)), wire(head, 0, 0, 1),
			`{}`, `{"d.n.@type":"A","d.n.n":"{}","d.n.n.@type":"End"}`, "extra.d.n.@type extra.d.n.n.@type"},
		"meta attributes": {source(recordOf("S", "sourceType", str, "sourceMetaAttributes", decision)), wire("SYSTEM", 1, "x", "VIEWED", "CARD", 0),
			`{}`, `{"source.sourceMetaAttributes.@type":"Rejected"}`, "extra.source.sourceMetaAttributes.@type"},
		"the key is taken": {with("detail", mapOf(`["string",`+decision[1:])), wire(head, 0, 3, "d.@type", 0, "own", "d", 1, "x", "d.@type2", 0, "too", 0),
			`{"d.@type":"own","d.@type2":"too","d.@type3":"Approved","d.by":"x"}`, `{}`, "detail.d.@type3"},
	} {
		t.Run(name, func(t *testing.T) {
			var e event
			paths, err := decoderFor(t, c.schema, Options{}).CommandWithBranches(t.Context(), framed(1, c.payload), &e)
			if err != nil || !slices.Equal(paths, strings.Fields(c.paths)) {
				t.Fatalf("got %q, %v", paths, err)
			}
			wantJSON(t, e.Detail, c.detail)
			wantJSON(t, e.Extra, c.extra)
		})
	}
}

func TestABranchUnderAnEscapedKeyIsListedAsEscaped(t *testing.T) {
	e := mustCommand(t, decoderFor(t, commandWith(`"long"`, "detail", mapOf(decision)), Options{}), framed(1, wire(head, 0, 1, "\x00", 0, "x", 0)))
	if want := []string{`detail.\x00.@type`, `detail.\x00.by`}; !slices.Equal(e.Escaped, want) {
		t.Errorf("got %q", e.Escaped)
	}
}

func TestTheNamesOfBranchesNeverRefuseACommand(t *testing.T) {
	long := strings.Repeat("N", 60)
	schema := commandWith(`"long"`, "l", arrayOf(`[`+recordOf(long)+`,`+recordOf("B")+`]`))
	d := decoderFor(t, schema, Options{MaxBytes: 100, MaxEntries: 10})
	wantJSON(t, mustCommand(t, d, framed(1, wire(head, 0, 2, 1, 0, 0))).Extra, `{"l.0":"{}","l.0.@type":"B","l.1":"{}","l.1.@type":"`+long+`"}`)
	wantJSON(t, mustCommand(t, d, framed(1, wire(head, 0, 2, 0, 0, 0))).Extra, `{"@types":"omitted","l.0":"{}","l.1":"{}"}`)
}
