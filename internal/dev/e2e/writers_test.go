package e2e

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const (
	text       = `"string"`
	millis     = `{"type":"long","logicalType":"timestamp-millis"}`
	sourceType = `{"type":"record","name":"S","fields":[{"name":"sourceType","type":"string"}]}`
	targetType = `{"type":"record","name":"T","fields":[{"name":"targetType","type":"string"}]}`
)

var moment = time.Now().UTC().Truncate(time.Second).Add(-time.Hour)

// recordOf takes the names and the types of fields in turn.
func recordOf(name string, fields ...string) string {
	var all []string
	for i := 0; i < len(fields); i += 2 {
		all = append(all, fmt.Sprintf(`{"name":%q,"type":%s}`, fields[i], fields[i+1]))
	}
	return fmt.Sprintf(`{"type":"record","name":%q,"fields":[%s]}`, name, strings.Join(all, ","))
}

func mapOf(values string) string  { return `{"type":"map","values":` + values + `}` }
func arrayOf(items string) string { return `{"type":"array","items":` + items + `}` }

func register(d *rig.Deployment, schema string) *rig.Writer { return d.Register(rand.Text(), schema) }

// leastSchema has only the required fields, and then more.
func leastSchema(eventTime string, more ...string) string {
	return recordOf("Least", append([]string{"source", sourceType, "action", text, "target", targetType, "eventTime", eventTime}, more...)...)
}

// leastFields returns values for leastSchema.
func leastFields(more object) object {
	fields := object{"source": object{"sourceType": "SYSTEM"}, "action": "VIEWED", "target": object{"targetType": "SYSTEM"}, "eventTime": moment}
	maps.Copy(fields, more)
	return fields
}

// leastEvent returns what leastFields become, after a change.
func leastEvent(change func(*content)) content {
	c := content{Time: moment, SourceType: "SYSTEM", Action: "VIEWED", TargetType: "SYSTEM", Category: "access", Severity: "info"}
	if change != nil {
		change(&c)
	}
	return c
}

// withField returns the least command with one more field.
func withField(d *rig.Deployment, name, schema string, value any) rig.Record {
	return register(d, leastSchema(millis, name, schema)).Record(leastFields(object{name: value}))
}

// leastPayload spells leastFields by hand, and then the given numbers.
func leastPayload(numbers ...int64) []byte {
	payload := binary.AppendVarint([]byte("\x0cSYSTEM\x0cVIEWED\x0cSYSTEM"), moment.UnixMilli())
	for _, n := range numbers {
		payload = binary.AppendVarint(payload, n)
	}
	return payload
}

// row is a kind of input, with examples.
type row struct {
	name    string
	records []rig.Record
}

func all(records ...rig.Record) []rig.Record { return records }

// sendRows puts each row between two valid neighbours on one partition. It logs
// the offsets, by which the checker names what it finds.
func sendRows(t *testing.T, d *rig.Deployment, rows []row) {
	t.Helper()
	for n, row := range rows {
		records := append(append(all(d.Command(rig.Viewed("before"))), row.records...), d.Command(rig.Viewed("after")))
		for i := range records {
			records[i] = records[i].On(int32(n) % d.Config.Partitions)
		}
		places := d.Send(records...)
		t.Logf("%s to %d: %s", places[1], places[len(places)-2].Offset, row.name)
	}
}
