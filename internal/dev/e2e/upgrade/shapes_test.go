package upgrade

import (
	"crypto/rand"
	"fmt"
	"math/big"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const (
	traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"

	// decision is a union of records that differ only in their names.
	decision = `[{"type":"record","name":"Approved","fields":[{"name":"by","type":"string"}]},
		{"type":"record","name":"Rejected","fields":[{"name":"by","type":"string"}]}]`
	// entries is a map as Kafka Connect writes it.
	entries = `{"type":"array","items":{"type":"record","name":"MapEntry","namespace":"io.confluent.connect.avro",
		"fields":[{"name":"key","type":["null","string"]},{"name":"value","type":["null","string"]}]}}`
	// commandWith takes the name and the type of one more field.
	commandWith = `{"type":"record","name":"Command","fields":[
		{"name":"source","type":{"type":"record","name":"Source","fields":[{"name":"sourceType","type":"string"}]}},
		{"name":"action","type":"string"},
		{"name":"target","type":{"type":"record","name":"Target","fields":[{"name":"targetType","type":"string"}]}},
		{"name":"eventTime","type":{"type":"long","logicalType":"timestamp-millis"}},
		{"name":"eventId","type":"string"},
		{"name":%q,"type":%s}]}`
)

type object = checker.Map

// oddShapes returns commands that the release accepts and that a later version
// may well read otherwise. Sent again, they must be duplicates all the same.
func (s *site) oddShapes() map[string]rig.Record {
	fields := func(name string, value any) object {
		return object{
			"source": object{"sourceType": "SYSTEM"}, "action": "VIEWED", "target": object{"targetType": "SYSTEM"},
			"eventTime": time.Now(), "eventId": rand.Text(), name: value,
		}
	}
	encode := func(schema string, value object) rig.Record { return s.Register(rand.Text(), schema).Record(value) }
	with := func(name, schema string, value any) rig.Record {
		return encode(fmt.Sprintf(commandWith, name, schema), fields(name, value))
	}
	plain := func(change func(*checker.Content)) rig.Record {
		c := rig.Viewed("acc-odd")
		change(&c)
		return s.Command(c)
	}
	rejected := object{"Rejected": object{"by": "emp-7"}}
	pairs := []any{object{"key": "channel", "value": "app"}, object{"key": "note", "value": nil}}

	simple := fmt.Sprintf(commandWith, "tenant", `"string"`)
	widerSource := fields("tenant", "eu")
	widerSource["source"] = object{"sourceType": "SYSTEM", "host": "node-1"}

	return map[string]rig.Record{
		"detail as a union of records":      with("detail", decision, rejected),
		"a union of records in detail":      with("detail", `{"type":"map","values":`+decision+`}`, object{"decision": rejected}),
		"an unknown union of records":       with("decision", decision, rejected),
		"an array of a union of records":    with("steps", `{"type":"array","items":`+decision+`}`, []any{object{"Approved": object{"by": "emp-1"}}, rejected}),
		"a union of records as the command": encode(`[{"type":"record","name":"Ping","fields":[]},`+simple+`]`, object{"Command": fields("tenant", "eu")}),
		"nested records": with("detail", `{"type":"record","name":"Detail","fields":[{"name":"card","type":["null",
			{"type":"record","name":"Card","fields":[{"name":"limit","type":"double"},{"name":"tags","type":{"type":"array","items":"string"}}]}]}]}`,
			object{"card": object{"limit": 0.1, "tags": []any{}}}),
		"an unknown field":               with("tenant", `"string"`, "eu"),
		"an unknown field that is null":  with("tenant", `["null","string"]`, nil),
		"an unknown field in the source": encode(strings.Replace(simple, `{"name":"sourceType"`, `{"name":"host","type":"string"},{"name":"sourceType"`, 1), widerSource),
		"an unknown array of entries":    with("labels", entries, pairs),
		"an empty array of entries":      with("labels", entries, []any{}),
		"an array of entries in detail":  with("detail", `{"type":"map","values":`+entries+`}`, object{"labels": pairs}),
		"a time as Debezium writes it":   with("bookedAt", `{"type":"long","connect.name":"io.debezium.time.MicroTimestamp"}`, int64(1772366400000001)),
		"a timestamp":                    with("bookedAt", `{"type":"long","logicalType":"timestamp-micros"}`, time.UnixMicro(1772366400000001)),
		"a decimal":                      with("amount", `{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}`, big.NewRat(25, 2)),
		"an enum":                        with("outcome", `{"type":"enum","name":"Outcome","symbols":["FAILURE","SUCCESS"]}`, "SUCCESS"),

		"a traceparent":        s.Command(rig.Viewed("acc-odd")).Header("traceparent", traceparent),
		"a quoted traceparent": s.Command(rig.Viewed("acc-odd")).Header("traceparent", `"`+traceparent+`"`),
		"an id in a header":    plain(func(c *checker.Content) { c.ID = "" }).Header("idempotency-key", "order-1"),
		"a quoted id header":   plain(func(c *checker.Content) { c.ID = "" }).Header("idempotency-key", `"order-2"`),
		"escaped text":         plain(func(c *checker.Content) { c.ID, c.Detail = "order\x00", object{"a\xff": "b\\\x00"} }),
		"other spellings":      plain(func(c *checker.Content) { c.Action, c.TargetMeta = "viewed", object{"customerId": "cust-2"} }),
	}
}
