package e2e

import (
	"crypto/rand"
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestInvalidInputsBecomeDeadLettersAndNeighboursLand(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Commands = []string{d.Group + ".roomy"}
	d.CreateTopic(d.Commands[0], d.Config.Partitions, "max.message.bytes=4000000")
	d.Client = d.NewClient(kgo.ProducerBatchMaxBytes(3_000_000))
	d.Start()
	rows := slices.Concat(byteRows(d), foreignSchemaRows(d), ruleRows(d), limitRows(d))
	sendRows(t, d, rows)
	rig.Equal(t, "events", d.Verify().Events, 2*len(rows))
	rig.Equal(t, "partitions of audit.events without rows", rig.Value[int](d, `SELECT count(*) FROM pg_inherits
		WHERE inhparent = 'audit.events'::regclass AND inhrelid NOT IN (SELECT tableoid FROM audit.events)`), 0)
}

func raw(value string) rig.Record { return rig.Record{Value: []byte(value)} }

// incompressible returns n bytes of text.
func incompressible(n int) string {
	random := make([]byte, n)
	_, _ = rand.Read(random) // never fails
	return base64.StdEncoding.EncodeToString(random)[:n]
}

func byteRows(d *rig.Deployment) []row {
	whole := d.Command(viewed(func(c *content) { c.Detail, c.Message = object{"key": "value"}, "message" })).Value
	var short, cut []rig.Record
	for n := 1; n < len(whole); n++ {
		if r := (rig.Record{Value: whole[:n]}); n < 5 {
			short = append(short, r.Refused("bad_framing", "too short"))
		} else {
			cut = append(cut, r.Refused("malformed_payload", "ends too soon"))
		}
	}
	claims := func(field, schema string) rig.Record {
		return rig.Record{Value: rig.Frame(register(d, leastSchema(millis, field, schema)).ID, leastPayload(1<<40))}
	}
	return []row{
		{"JSON and text", all(raw(`{"action":"VIEWED"}`).Refused("bad_framing", "JSON"), raw("hello there").Refused("bad_framing", "magic byte"))},
		{"1 to 4 bytes", short},
		{"empty and null", all(raw("").Refused("empty_value", "empty"), rig.Record{Key: []byte("ACCOUNT/before")}.Refused("empty_value", "tombstone"))},
		{"odd keys and headers", all(rig.Record{Key: []byte("\x00\xff"), Value: []byte("x")}.
			Header("\x00\\", "\xff").Header("auditsink-reason", "forged").Header("twice", "1").Header("twice", "").Refused("bad_framing", ""))},
		{"cut anywhere", cut},
		{"trailing bytes", all(rig.Record{Value: append(slices.Clone(whole), 0, 0)}.Refused("malformed_payload", "2 bytes follow"))},
		{"a claim of a huge map, array or string", all(
			claims("detail", mapOf(text)).Refused("too_large", "detail"),
			claims("nulls", arrayOf(`"null"`)).Refused("too_large", "nulls"),
			claims("message", text).Refused("malformed_payload", "message"))},
	}
}

func foreignSchemaRows(d *rig.Deployment) []row {
	typed := func(kind sr.SchemaType, schema string) rig.Record {
		id, _, err := d.Registry.RegisterSchema(kind.String(), sr.Schema{Type: kind, Schema: schema})
		d.Must(err)
		return rig.Record{Value: rig.Frame(id, leastPayload())}
	}
	action := `{"type":"enum","name":"Action","symbols":["VIEWED","DELETE"]}`
	return []row{
		{"an unknown schema id", all(rig.Record{Value: rig.Frame(987654, leastPayload())}.Refused("unknown_schema", "987654"))},
		{"Protobuf and JSON Schema", all(
			typed(sr.TypeProtobuf, `syntax = "proto3"; message M {}`).Refused("unsupported_schema", "PROTOBUF"),
			typed(sr.TypeJSON, `{"type":"object"}`).Refused("unsupported_schema", "JSON"))},
		{"an unrelated record", all(register(d, recordOf("Order", "sku", text)).Record(object{"sku": "x"}).Refused("wrong_record", "no field"))},
		{"an enum symbol that the catalogue lacks", all(
			register(d, recordOf("E", "source", sourceType, "action", action, "target", targetType, "eventTime", millis)).
				Record(leastFields(object{"action": "DELETE"})).Refused("unknown_action", "DELETED"))},
	}
}

func ruleRows(d *rig.Deployment) []row {
	bad := func(reason, mentions string, change func(*content)) rig.Record {
		return d.Command(viewed(change)).Refused(reason, mentions)
	}
	// The message must name the field, and the nearest allowed value.
	unknown := func(reason, field, nearest string, change func(*content)) []rig.Record {
		return all(bad(reason, field, change), bad(reason, nearest, change))
	}
	return []row{
		{"unknown source type", unknown("unknown_source_type", "source.sourceType", "BANK_USER", func(c *content) { c.SourceType = "BANKUSER" })},
		{"unknown target type", unknown("unknown_target_type", "target.targetType", "ACCOUNT", func(c *content) { c.TargetType = "ACOUNT" })},
		{"unknown action", unknown("unknown_action", "action", "CREATED", func(c *content) { c.Action = "CRAETED" })},
		{"unknown attribute", unknown("unknown_attribute", "source.sourceMetaAttributes", "DEVICE_ID", func(c *content) { c.SourceMeta = object{"DEVICEID_": "1"} })},
		{"missing ids", all(
			bad("missing_id", "source.sourceId", func(c *content) { c.SourceID = "" }),
			bad("missing_id", "target.targetId", func(c *content) { c.TargetID = " " }))},
		{"an id under another spelling", all(
			register(d, recordOf("E", "source", recordOf("S", "sourceType", text, "source_id", text), "action", text, "target", targetType, "eventTime", millis)).
				Record(leastFields(object{"source": object{"sourceType": "CUSTOMER", "source_id": "c-1"}})).Refused("missing_id", "source_id"))},
		{"ids that grew by escaping", all(
			bad("id_too_long", "sent with 300 bytes", func(c *content) { c.TargetID = string(make([]byte, 300)) }),
			bad("id_too_long", "escaping", func(c *content) { c.TargetMeta = object{"customerId": string(make([]byte, 300))} }))},
		{"missing detail", all(bad("missing_detail", "detail.change.ticketId", func(c *content) { c.Action = "CHANGE_APPROVED" }))},
		{"a target that does not go with the action", all(bad("target_not_allowed", "target.targetType", func(c *content) { c.Action = "LOGGED_IN" }))},
		{"an unknown outcome", all(bad("invalid_field", "outcome", func(c *content) { c.Outcome = "MAYBE" }))},
		{"seconds as millis, and the far future", all(
			bad("time_out_of_range", "seconds", func(c *content) { c.Time = time.UnixMilli(c.Time.Unix()) }),
			bad("time_out_of_range", "eventTime", func(c *content) { c.Time = c.Time.AddDate(50, 0, 0) }))},
		{"ids of 3,000 bytes", all(
			bad("id_too_long", "target.targetId", func(c *content) { c.TargetID = incompressible(3000) }),
			bad("id_too_long", "source.sourceId", func(c *content) { c.SourceID = incompressible(3000) }),
			bad("id_too_long", "traceId", func(c *content) { c.TraceID = incompressible(3000) }),
			bad("id_too_long", "eventId", func(c *content) { c.ID = incompressible(3000) }))},
		{"a producer that poses as auditsink", all(
			bad("impersonation", "service", func(c *content) { c.Service = "auditsink" }),
			bad("impersonation", "action", func(c *content) { c.Action = "AUDITSINK_GAP_ACCEPTED" }))},
	}
}

func nested(d *rig.Deployment, levels int) rig.Record {
	schema, value := text, any("x")
	for range levels {
		schema, value = arrayOf(schema), []any{value}
	}
	return withField(d, "deep", schema, value)
}

func limitRows(d *rig.Deployment) []row {
	return []row{
		{"over 1 MiB", all(d.Command(viewed(func(c *content) { c.Message = strings.Repeat("m", 1<<20) })).Refused("too_large", "1048576"))},
		{"over 32 levels", all(nested(d, 32).Refused("too_large", "32 levels"))},
		{"over 10,000 entries", all(withField(d, "many", arrayOf(`["null","int"]`), make([]any, 10_001)).Refused("too_large", "10000 entries"))},
		{"two paths with one key", all(withField(d, "detail", mapOf(`["string",`+mapOf(text)+`]`), object{"a.b": "1", "a": object{"b": "2"}}).
			Refused("duplicate_key", "detail.a.b"))},
	}
}
