package avro

import (
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/schemas"
)

func TestCommandReadsEveryFieldAndLeavesNothingStale(t *testing.T) {
	got := event{KafkaOffset: 7, Escaped: []string{"stale"}, Extra: schemas.Attributes{{Key: "stale"}}}
	c := sample()
	if err := decoderFor(t, schemas.CommandV1, Options{}).Command(t.Context(), commandRecord(t, 1, c), &got); err != nil {
		t.Fatal(err)
	}
	want := event{
		Source: schemas.EventSource{Type: "BANK_USER", ID: "u-10442", Meta: schemas.Attributes{{Key: "IP_ADDRESS", Value: "10.1.2.3"}, {Key: "ROLE", Value: "teller"}}},
		Target: schemas.EventTarget{Type: "ACCOUNT", ID: "acc-99120045", Meta: schemas.Attributes{{Key: "CUSTOMER_ID", Value: "c-7731002"}}},
		Detail: schemas.Attributes{
			{Key: "change.attribute", Value: "email"}, {Key: "change.newValue", Value: "someone@example.com"}, {Key: "change.ticketId", Value: "T-20931"},
		},
		Action: c.Action, EventTime: noon, EventID: *c.EventID, Service: "accounts", Outcome: "SUCCESS", ResultCode: "200",
		Message: "changed", TraceID: *c.TraceID, SpanID: *c.SpanID, SchemaID: 1,
	}
	_ = append(got.Source.Meta, schemas.Attribute{Key: "must not overwrite the next map"})
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}

func TestWritersSpellingsGiveTheSameEvent(t *testing.T) {
	const java = `{"type":"string","avro.java.string":"String"}`
	ms := noon.UnixMilli()
	source, target := recordOf("S", "sourceType", str), recordOf("T", "targetType", str)
	for name, c := range map[string]struct {
		schema  string
		payload []byte
	}{
		"least": {commandWith(`"long"`), wire(head, ms)},
		"other name and order": {
			recordOf("com.acme.Log", "eventTime", `"long"`, "target", target, "action", java, "source", source),
			wire(ms, "CARD", "VIEWED", "SYSTEM")},
		"either union order, null maps": {
			commandWith(`["long","null"]`, "detail", `["null",`+mapOf(str)+`]`, "service", `["string","null"]`, "message", `["null","string"]`),
			wire(head, 0, ms, 0, 1, 0)},
		"aliases": {
			`{"type":"record","name":"C","fields":[{"name":"actor","aliases":["source"],"type":{"type":"record","name":"S","fields":[
			{"name":"kind","aliases":["x","sourceType"],"type":"string"}]}},{"name":"verb","aliases":["action"],"type":"string"},
			{"name":"target","aliases":["detail"],"type":` + target + `},{"name":"at","aliases":["eventTime"],"type":"long"}]}`,
			wire(head, ms)},
		"enums": {
			recordOf("a.C", "source", recordOf("S", "sourceType", `{"type":"enum","name":"Kind","symbols":["NEW","CARD","SYSTEM"]}`),
				"action", `{"type":"enum","name":"Verb","symbols":["VIEWED","NEW"]}`, "target", recordOf("T", "targetType", `"Kind"`), "eventTime", `"long"`),
			wire(2, 0, 1, ms)},
		"one branch of a topic's union": {`[` + recordOf("Other") + `,` + commandWith(`"long"`) + `]`, wire(1, head, ms)},
	} {
		t.Run(name, func(t *testing.T) {
			got := mustCommand(t, decoderFor(t, c.schema, Options{}), framed(1, c.payload))
			want := event{
				Source: schemas.EventSource{Type: "SYSTEM"}, Action: "VIEWED", Target: schemas.EventTarget{Type: "CARD"},
				EventTime: noon, SchemaID: 1,
			}
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v", got)
			}
		})
	}
}

func TestEventTime(t *testing.T) {
	at := noon.Add(123456 * time.Microsecond)
	for _, c := range []struct {
		schema string
		value  any
		want   time.Time
	}{
		{`"long"`, at.UnixMilli(), at.Truncate(time.Millisecond)},
		{logical("long", "timestamp-millis"), at.UnixMilli(), at.Truncate(time.Millisecond)},
		{logical("long", "timestamp-micros"), at.UnixMicro(), at},
		{logical("long", "timestamp-nanos"), at.UnixNano() + 999, at},
		{logical("long", "timestamp-nanos"), -1, time.UnixMicro(-1).UTC()},
		{str, "2026-03-01T21:00:00.123456999+09:00", at},
		{str, "2026-03-01 12:00:00.123456z", at},
	} {
		got := mustCommand(t, decoderFor(t, commandWith(c.schema), Options{}), framed(1, wire(head, c.value)))
		if got.EventTime != c.want { //nolint:staticcheck // The zone must be equal too.
			t.Errorf("%s %v: got %v, want %v", c.schema, c.value, got.EventTime, c.want)
		}
	}
}

func TestIDsBecomeTextAndStrangersGoToExtra(t *testing.T) {
	party := recordOf("Party", "sourceType", str, "targetType", str, "sourceId", `"long"`, "targetId", `"int"`)
	schema := `{"type":"record","name":"C","fields":[{"name":"source","type":` + party + `},{"name":"target","type":"Party"},
		{"name":"verb","type":"string"},{"name":"action","type":"string"},{"name":"eventTime","type":"long"},
		{"name":"eventId","type":{"type":"fixed","name":"U","size":16,"logicalType":"uuid"}},
		{"name":"tags","type":` + arrayOf(str) + `},{"name":"note","type":["null","string"]},
		{"name":"detail","type":` + recordOf("D", "items", arrayOf(recordOf("I", "id", `"int"`))) + `}]}`
	payload := wire("a", "b", math.MaxInt64, 2, "c", "d", 3, -4, "other", "named", 0, []byte("0123456789abcdef"), 1, "x", 0, 0, 1, 9, 0)
	got := mustCommand(t, decoderFor(t, schema, Options{}), framed(1, payload))
	if got.Source.ID != "9223372036854775807" || got.Target.ID != "-4" || got.Action != "named" || got.EventID != "30313233-3435-3637-3839-616263646566" {
		t.Errorf("got %+v", got)
	}
	wantJSON(t, got.Detail, `{"items.0.id":"9"}`)
	wantJSON(t, got.Extra, `{"note":null,"source.targetId":"2","source.targetType":"b","tags.0":"x","target.sourceId":"3","target.sourceType":"c","verb":"other"}`)
}

func TestCommandRefusals(t *testing.T) {
	with := func(name, schema string) string { return commandWith(`"long"`, name, schema) }
	for name, c := range map[string]struct {
		schema  string
		payload []byte
		reason  schemas.Reason
		mention string
	}{
		"unrelated record": {recordOf("Order", "id", str), wire("secret"), schemas.ReasonWrongRecord, "no field source"},
		"no record":        {str, wire("secret"), schemas.ReasonWrongRecord, "must be a record"},
		"source lacks its type": {
			recordOf("C", "source", recordOf("S"), "action", str, "target", `"S"`, "eventTime", str), wire("secret"),
			schemas.ReasonWrongRecord, "source.sourceType"},
		"null time":         {commandWith(`["null","long"]`), wire(head, 0), schemas.ReasonInvalidField, "eventTime: is required"},
		"time text":         {commandWith(str), wire(head, "secret"), schemas.ReasonInvalidField, "eventTime"},
		"time lacks zone":   {commandWith(str), wire(head, "2026-03-01T12:00:00"), schemas.ReasonInvalidField, "zone"},
		"local time":        {commandWith(logical("long", "local-timestamp-millis")), wire(head, 1), schemas.ReasonInvalidField, "zone"},
		"int time":          {commandWith(`"int"`), wire(head, 1), schemas.ReasonInvalidField, "type int"},
		"time overflows":    {commandWith(`"long"`), wire(head, math.MaxInt64), schemas.ReasonTimeOutOfRange, "eventTime"},
		"time underflows":   {commandWith(logical("long", "timestamp-micros")), wire(head, math.MinInt64), schemas.ReasonTimeOutOfRange, "eventTime"},
		"microseconds":      {commandWith(`"long"`), wire(head, noon.UnixMicro()), schemas.ReasonTimeOutOfRange, "timestamp-micros"},
		"nanoseconds":       {commandWith(logical("long", "timestamp-micros")), wire(head, noon.UnixNano()), schemas.ReasonTimeOutOfRange, "timestamp-nanos"},
		"ticks":             {commandWith(`"long"`), wire(head, (noon.Unix()-minUnix)*10_000_000), schemas.ReasonTimeOutOfRange, ".NET ticks"},
		"upper case":        {recordOf("C", "SOURCE", str), wire("secret"), schemas.ReasonWrongRecord, "has SOURCE: spell it source"},
		"snake case":        {strings.Replace(commandWith(str), "eventTime", "event_time", 1), wire("secret"), schemas.ReasonWrongRecord, "has event_time"},
		"snake case inside": {strings.Replace(commandWith(str), "targetType", "target_type", 1), wire(head), schemas.ReasonWrongRecord, "has target_type"},
		"an envelope":       {recordOf("Change", "op", str, "after", `["null",`+commandWith(str)+`]`), wire("secret"), schemas.ReasonWrongRecord, "field after"},
		"detail is a list":  {with("detail", arrayOf(str)), wire(head, 0, 0), schemas.ReasonInvalidField, "detail: must be a map"},
		"an entry twice":    {with("detail", entriesOf("E", str, str)), wire(head, 0, 2, "k", "secret", "k", "secret", 0), schemas.ReasonDuplicateKey, "detail.k"},
		"detail is text":    {with("detail", str), wire(head, 0, "secret"), schemas.ReasonInvalidField, "detail: must be a map"},
		"message is a map":  {with("message", mapOf(str)), wire(head, 0, 0), schemas.ReasonInvalidField, "message: must be text"},
		"union index":       {with("service", `["null","string"]`), wire(head, 0, 2), schemas.ReasonMalformedPayload, "service"},
		"enum index":        {with("outcome", `{"type":"enum","name":"E","symbols":["A"]}`), wire(head, 0, -1), schemas.ReasonMalformedPayload, "outcome"},
		"boolean":           {with("ok", `"boolean"`), wire(head, 0, []byte{2}), schemas.ReasonMalformedPayload, "boolean"},
		"wide int":          {with("n", `"int"`), wire(head, 0, 1<<31), schemas.ReasonMalformedPayload, "32 bits"},
		"wide long":         {commandWith(`"long"`), wire(head, []byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02")), schemas.ReasonMalformedPayload, "64 bits"},
		"trailing bytes":    {commandWith(`"long"`), wire(head, 0, "secret"), schemas.ReasonMalformedPayload, "7 bytes follow"},
		"key twice":         {with("detail", mapOf(str)), wire(head, 0, 2, "k\x00", "secret", "k\x00", "secret", 0), schemas.ReasonDuplicateKey, "detail.k"},
		"two paths, one key": {
			with("detail", mapOf(`["string",`+mapOf(str)+`]`)), wire(head, 0, 2, "a.b", 0, "secret", "a", 1, 1, "b", "secret", 0, 0),
			schemas.ReasonDuplicateKey, "detail.a.b"},
	} {
		t.Run(name, func(t *testing.T) {
			err := decoderFor(t, c.schema, Options{}).Command(t.Context(), framed(1, c.payload), new(event))
			wantRefusal(t, err, c.reason, c.mention)
		})
	}
}

func TestPayloadCutAnywhereIsRefused(t *testing.T) {
	d, payload := decoderFor(t, schemas.CommandV1, Options{}), commandRecord(t, 1, sample()).Value[5:]
	for n := range len(payload) {
		wantRefusal(t, d.Command(t.Context(), framed(1, payload[:n]), new(event)), schemas.ReasonMalformedPayload, "ends too soon")
	}
}

func BenchmarkCommand(b *testing.B) {
	d, r := decoderFor(b, schemas.CommandV1, Options{}), commandRecord(b, 1, sample())
	r.Timestamp = noon
	var e event
	b.ReportAllocs()
	for b.Loop() {
		if err := d.Command(b.Context(), r, &e); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(len(r.Value)), "bytes/record")
}
