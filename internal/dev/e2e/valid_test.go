package e2e

import (
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestValidInputsBecomeEvents(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start()
	sendRows(t, d, slices.Concat(schemaRows(d), valueRows(d), framingRows(t, d)))
	report := d.Verify()
	rig.Equal(t, "dead letters", report.DeadLetters, 0)
	rig.Equal(t, "duplicates", report.Duplicates, 1)
	rig.Equal(t, "events that name their schema by GUID", rig.Value[int](d, `SELECT count(schema_guid) FROM audit.events`), 1)
}

func schemaRows(d *rig.Deployment) []row {
	least := leastEvent(nil)
	const javaString = `{"type":"string","avro.java.string":"String"}`
	foreign := register(d, `{"type":"record","name":"AuditCommand","namespace":"com.example.audit","fields":[
		{"name":"detail","type":[`+mapOf(javaString)+`,"null"]},
		{"name":"occurredAt","aliases":["eventTime"],"type":`+millis+`},
		{"name":"target","type":`+recordOf("Entity", "targetId", `[`+javaString+`,"null"]`, "targetType", javaString)+`},
		{"name":"action","type":`+javaString+`},
		{"name":"source","type":`+recordOf("Actor", "sourceMetaAttributes", `["null",`+mapOf(text)+`]`, "sourceId", `["null","string"]`, "sourceType", text)+`}]}`)
	foreignRecord := func(detail, meta any) rig.Record {
		return foreign.Record(object{
			"detail": detail, "occurredAt": moment, "action": "VIEWED", "target": object{"targetType": "CARD", "targetId": "card-1"},
			"source": object{"sourceType": "SYSTEM", "sourceId": nil, "sourceMetaAttributes": meta},
		})
	}
	card := leastEvent(func(c *content) { c.TargetType, c.TargetID = "CARD", "card-1" })
	filled := card
	filled.Detail, filled.SourceMeta = object{"k": "v"}, object{"ROLE": "job"}

	enums := func(actions string) rig.Record {
		kind := recordOf("S", "sourceType", `{"type":"enum","name":"Kind","symbols":["ROBOT","SYSTEM","CUSTOMER"]}`)
		action := `{"type":"enum","name":"Action","symbols":[` + actions + `]}`
		return register(d, recordOf("E", "source", kind, "action", action, "target", targetType, "eventTime", millis)).Record(leastFields(nil)).Becomes(least)
	}

	// Both parties refer to one schema of attributes: a chain, and a shared one.
	reference := func(name, schema string, references ...sr.SchemaReference) (int, sr.SchemaReference) {
		id, version, err := d.Registry.RegisterSchema(name, sr.Schema{Schema: schema, References: references})
		d.Must(err)
		return id, sr.SchemaReference{Name: name, Subject: name, Version: version}
	}
	_, meta := reference("Meta", recordOf("Meta", "ROLE", `"int"`))
	_, source := reference("Who", recordOf("Who", "sourceType", text, "sourceMetaAttributes", `"Meta"`), meta)
	_, target := reference("What", recordOf("What", "targetType", text, "targetMetaAttributes", `"Meta"`), meta)
	referring, _ := reference("Whole", recordOf("Whole", "eventTime", millis, "source", `"Who"`, "action", text, "target", `"What"`), source, target)
	payload := append(leastPayload()[21:], "\x0cSYSTEM\x02\x0cVIEWED\x0cSYSTEM\x04"...)

	return []row{
		{"only the required fields", all(register(d, leastSchema(millis)).Record(leastFields(nil)).Becomes(least))},
		{"other names, orders, aliases, Java strings and null maps", all(
			foreignRecord(nil, nil).Becomes(card), foreignRecord(filled.Detail, filled.SourceMeta).Becomes(filled))},
		{"enums in any order, with unknown symbols unused", all(enums(`"VIEWED","TELEPORTED"`), enums(`"TELEPORTED","CREATED","VIEWED"`))},
		{"a field that a newer writer added", all(
			withField(d, "geo", recordOf("Geo", "city", text, "codes", arrayOf(`"int"`)), object{"city": "Köln", "codes": []any{7}}).
				Becomes(leastEvent(func(c *content) { c.Extra = object{"geo.city": "Köln", "geo.codes.0": "7"} })))},
		{"a recursive type", all(withField(d, "cause", recordOf("Cause", "of", `["null","Cause"]`), object{"of": object{"of": nil}}).
			Becomes(leastEvent(func(c *content) { c.Extra = object{"cause.of.of": nil} })))},
		{"references, chained and shared", all(rig.Record{Value: rig.Frame(referring, payload)}.
			Becomes(leastEvent(func(c *content) { c.SourceMeta, c.TargetMeta = object{"ROLE": "1"}, object{"ROLE": "2"} })))},
	}
}

func valueRows(d *rig.Deployment) []row {
	spelled := func(sourceType string) rig.Record {
		want := rig.Viewed("acc-1")
		sent := want
		sent.SourceType = sourceType
		return d.Command(sent).Becomes(want)
	}
	fine := moment.Add(123_456_789)
	timed := func(schema string, value any, precision time.Duration) rig.Record {
		return register(d, leastSchema(schema)).Record(leastFields(object{"eventTime": value})).
			Becomes(leastEvent(func(c *content) { c.Time = fine.Truncate(precision) }))
	}
	typed := withField(d, "detail",
		recordOf("Detail", "count", `"long"`, "rate", `"double"`, "ok", `"boolean"`, "blob", `"bytes"`, "none", `["null","string"]`,
			"amount", `{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}`, "items", arrayOf(recordOf("Item", "id", `"int"`))),
		object{
			"count": int64(1<<53 + 1), "rate": 0.1, "ok": true, "blob": []byte{0, 255}, "none": nil,
			"amount": big.NewRat(25, 2), "items": []any{object{"id": 7}, object{"id": 8}},
		})

	sent := viewed(func(c *content) {
		c.SourceID, c.TargetID, c.Message, c.Detail = "eve\x00", "\xffacc", `C:\plain`, object{"k\x00": "a\\\xc3"}
	})
	escaped := sent
	escaped.SourceID, escaped.TargetID, escaped.Detail = `eve\x00`, `\xffacc`, object{`k\x00`: `a\\\xc3`}
	escaped.Escaped = []string{`detail.k\x00`, "source.sourceId", "target.targetId"}

	full := viewed(func(c *content) {
		c.Service, c.Outcome, c.ResultCode, c.TraceID, c.SpanID = "web", "FAILURE", "403", "trace", "span"
		c.Message, c.TargetMeta = "'); DROP TABLE audit.events; --\t\n\\. 入室", object{"CUSTOMER_ID": `"quoted"`}
	})
	return []row{
		{"spaces and case", all(spelled(" customer"), spelled("Customer"))},
		{"time in every unit", all(
			timed(millis, fine.UnixMilli(), time.Millisecond), timed(`"long"`, fine.UnixMilli(), time.Millisecond),
			timed(`{"type":"long","logicalType":"timestamp-micros"}`, fine.UnixMicro(), time.Microsecond),
			timed(`{"type":"long","logicalType":"timestamp-nanos"}`, fine.UnixNano(), time.Microsecond),
			timed(text, fine.In(time.FixedZone("", 9*3600)).Format(time.RFC3339Nano), time.Microsecond))},
		{"typed detail", all(typed.Becomes(leastEvent(func(c *content) {
			c.Detail = object{
				"count": "9007199254740993", "rate": "0.1", "ok": "true", "blob": "AP8=", "none": nil,
				"amount": "12.50", "items.0.id": "7", "items.1.id": "8",
			}
		})))},
		{"NUL and invalid UTF-8", all(d.Command(sent).Becomes(escaped))},
		{"every field, twice", all(d.Command(full), d.Command(full))},
	}
}

func framingRows(t *testing.T, d *rig.Deployment) []row {
	d.Register("by-guid", leastSchema(millis))
	registered, err := d.System().Registry.SchemaByVersion(t.Context(), "by-guid", 1)
	d.Must(err)
	guid, err := uuid.Parse(registered.GUID)
	d.Must(err)
	byGUID := rig.Record{Value: leastPayload()}.Header("__value_schema_id", "\x01"+string(guid[:]))

	const trace, span = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
	untraced := rig.Viewed("acc-1")
	traced := untraced
	traced.TraceID, traced.SpanID = trace, span
	const parent = "00-" + trace + "-" + span + "-01"
	return []row{
		{"a schema GUID in the header", all(byGUID.Becomes(leastEvent(nil)))},
		{"traceparent, unless there is a trace id or it is malformed", all(
			d.Command(untraced).Header("traceparent", parent).Becomes(traced),
			d.Command(viewed(func(c *content) { c.TraceID = "own" })).Header("traceparent", parent),
			d.Command(rig.Viewed("acc-1")).Header("traceparent", "00-short"))},
	}
}

func TestLongSchemaIDsNeedTheirSetting(t *testing.T) {
	d := deploy(t, rig.Config{})
	long := func() rig.Record {
		r := d.Command(rig.Viewed("acc-1"))
		r.Value = slices.Insert(r.Value, 1, 0, 0, 0, 0)
		return r
	}
	without := d.Start()
	d.Send(long().Refused("bad_framing", "--registry-long-ids"))
	d.Verify()
	without.Stop()

	d.Start("--registry-long-ids")
	d.Send(long(), d.Command(rig.Viewed("acc-1")))
	d.Run("dead-letters", "retry", "--all")
	d.Input.Retried("bad_framing")
	rig.Equal(t, "events", d.Verify().Events, 3)
}

func TestAbortedRecordsNeverLandAndLagEndsAtZero(t *testing.T) {
	d := deploy(t, rig.Config{Partitions: 2})
	instance := d.Start()
	producer := d.NewClient(kgo.TransactionalID(d.Group + ".producer"))
	// Partition 0 ends with a commit marker, and partition 1 with an abort marker.
	for _, step := range []struct {
		partition int32
		end       kgo.TransactionEndTry
	}{{0, kgo.TryAbort}, {0, kgo.TryCommit}, {1, kgo.TryCommit}, {1, kgo.TryAbort}} {
		r := d.Command(rig.Viewed("acc-1")).On(step.partition)
		if step.end == kgo.TryAbort {
			r.Want.Event = nil
		}
		d.Must(producer.BeginTransaction())
		d.SendWith(producer, r)
		d.Must(producer.EndTransaction(t.Context(), step.end))
	}
	rig.Equal(t, "events", d.Verify().Events, 2)
	awaitMetric(d, instance, "auditsink_lag_offsets", 0)
}
