package e2e

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestLimitsAndTheTimeWindowAreSettings(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start("--max-record-bytes=5000", "--max-depth=4", "--max-entries=50", "--max-event-age=175200h", "--max-event-lead=1h")
	sendRows(t, d, []row{
		{"within", all(
			d.Command(viewed(func(c *content) { c.Time = c.Time.AddDate(-19, 0, 0) })),
			d.Command(viewed(func(c *content) {
				c.SourceID, c.TargetID, c.TraceID = incompressible(1024), incompressible(1024), incompressible(1024)
			})),
			nested(d, 3).Becomes(leastEvent(func(c *content) { c.Extra = object{"deep.0.0.0": "x"} })))},
		{"beyond", all(
			d.Command(viewed(func(c *content) { c.Time = c.Time.AddDate(-21, 0, 0) })).Refused("time_out_of_range", "--max-event-age"),
			d.Command(viewed(func(c *content) { c.Time = c.Time.Add(2 * time.Hour) })).Refused("time_out_of_range", "--max-event-lead"),
			d.Command(viewed(func(c *content) { c.TargetID = incompressible(1025) })).Refused("id_too_long", "1024"),
			d.Command(viewed(func(c *content) { c.Message = incompressible(5000) })).Refused("too_large", "5000"),
			nested(d, 4).Refused("too_large", "4 levels"),
			withField(d, "many", arrayOf(`"null"`), make([]any, 50)).Refused("too_large", "50 entries"))},
	})
	d.Verify()
}

func TestRecordsTooLargeForTheOutputAreDecidedBeforeTheCommit(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.CreateTopic(d.Events, 2, "cleanup.policy=compact", "max.message.bytes=10000")
	d.CreateTopic(d.DeadLetters, 2, "cleanup.policy=delete", "max.message.bytes=20000")
	d.Start()
	sized := func(n int) rig.Record { return d.Command(viewed(func(c *content) { c.Message = incompressible(n) })) }
	long := strings.Repeat("N", 2000)
	named := register(d, leastSchema(millis, "message", text, "step", `[`+recordOf(long, "n", `"int"`)+`,`+recordOf("B")+`]`))
	message := incompressible(9000)
	sendRows(t, d, []row{
		{"fits without the name of its branch", all(named.Record(leastFields(object{"message": message, "step": object{long: object{"n": 1}}})).
			Becomes(leastEvent(func(c *content) { c.Message, c.Extra = message, object{"step.n": "1", "@types": "omitted"} })))},
		{"fits as it was sent, but not escaped", all(
			d.Command(viewed(func(c *content) { c.Message = string(make([]byte, 3000)) })).Refused("too_large", "escaping"))},
		{"fits", all(sized(9000), sized(9000))},
		{"fits as a command, but not enriched", all(sized(9800).Refused("too_large", "max.message.bytes"))},
		{"fits as it is, but not with error headers", all(raw("x"+incompressible(19_800)).Refused("bad_framing", ""))},
	})
	d.Verify()
	var sizes []int
	for _, r := range d.Read(d.DeadLetters) {
		if slices.ContainsFunc(r.Headers, func(h kgo.RecordHeader) bool { return h.Key == "auditsink-pointer" }) {
			sizes = append(sizes, len(r.Value))
		}
	}
	if !slices.Equal(sizes, []int{0}) {
		t.Errorf("the pointers have values of %v bytes, want one of 0", sizes)
	}
}

func TestAFloodOfUnknownSchemaIDsSparesTheRegistry(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start()
	var requests atomic.Int32
	d.Registry.Intercept(func(http.ResponseWriter, *http.Request) bool { requests.Add(1); return false })
	const flood = 3000
	var records []rig.Record
	for i := range flood {
		records = append(records, rig.Record{Value: rig.Frame(1000+i, leastPayload())}.Refused("unknown_schema", "not in the registry"))
		if i%100 == 0 {
			records = append(records, d.Command(rig.Viewed("acc-1")))
		}
	}
	d.Send(records...)
	d.Verify()
	if n := requests.Load(); n > flood/10 {
		t.Errorf("%d unknown ids made %d requests", flood, n)
	}
}
