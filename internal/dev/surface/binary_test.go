package surface

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// patient keeps a busy machine from changing an exit code.
const patient = "--timeout=1m"

// This test lists what only a running binary shows. A field, header or metric
// that appears only in a certain state is listed if the test brings that state about.
func TestInterfaceOfTheBinary(t *testing.T) {
	t.Parallel()
	d, key := ownCluster(t), filepath.Join(t.TempDir(), "key")
	o := outputs{t: t, d: d, exits: Facts{}, fields: Facts{}}
	d.Run("keygen", key)
	d.Run("keygen", "--field", key+".field")
	d.Config.Env = []string{"AUDITSINK_SIGNING_KEY_FILE=" + key, "AUDITSINK_FIELD_KEYS=" + key + ".field"}
	d.CreateTopic(d.DeadLetters, 1, "cleanup.policy=delete", "max.message.bytes=4000")
	instance := d.Start("--workers=1", "--archive-url", t.TempDir(), "--retention=3650d")

	event := o.sendEvents()
	o.json("intact", "verify --json", "--key", key+".pub")
	o.json("intact", "verify --json", "--key", key+".pub", "--no-published") // gives a notice
	o.json("all is well", "status --json", patient)
	o.json("all is well", "check --json", patient)
	o.json("all is well", "reconcile --json")
	o.readEvents(event)
	o.administer(event)
	o.refuseRecords()

	Check(t, "http", httpFacts(t, instance))
	Check(t, "metrics", metricFacts(d, instance))
	Check(t, "topics", topicFacts(t, d))

	d.Drain()
	instance.Stop()
	o.damage(event, key)
	o.misuse(key)
	Check(t, "exit-codes", o.exits)
	Check(t, "output", o.fields)
}

// sendEvents stores two events with every optional field, waits until they are sealed, and returns the first one's id.
func (o outputs) sendEvents() string {
	c := rig.Viewed("acc-1")
	c.Service, c.Outcome, c.ResultCode, c.Message = "cards", "SUCCESS", "200", "viewed"
	c.TraceID, c.SpanID, c.Detail = "trace-1", "span-1", checker.Map{"email": "ada@example.com"}
	other := c
	other.ID, other.Message = "no UUID", "\x00"
	o.d.Send(o.d.Command(c), o.d.Command(other))
	o.d.Drain()
	o.d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	return c.ID
}

func (o outputs) readEvents(event string) {
	o.json("done", "query --format=jsonl")
	o.json("done", "query --format=json", "--event", event)
	o.csv("done", "query --format=csv")
	o.json("done", "decrypt", "--event", event)
	o.json("done", "tail events", "--no-follow")
	o.json("done", "tail commands", "--no-follow")
	o.json("done", "produce --dry-run", "--generate=200", "--seed=1")
}

func (o outputs) administer(event string) {
	o.json("done", "redact --json", "--event", event, "--field=detail.email", "--replace-with=eva@example.com", "--reason=a typo")
	o.json("done", "void --json", "--event", event, "--reason=a test")
	o.json("done", "query --format=jsonl", "--event", event)
	o.run("done", "token create", "--name=desk", "--role=viewer", "--expires=1d")
	o.json("done", "token list --json")
	o.json("done", "token create --json", "--name=script", "--role=viewer")
	o.json("done", "token revoke --json", "--name=script")
	o.json("done", "retention run --json", "--dry-run", "--retention=3650d", "--archive-url", o.t.TempDir())
	o.run("done", "retention hold add", "--all", "--reason=a case")
	o.run("done", "retention hold release", "1", "--reason=closed")
	o.json("done", "retention hold list", "--all")
}

func (o outputs) refuseRecords() {
	unknown := rig.Viewed("acc-1")
	unknown.Action, unknown.Detail = "VEIWED", checker.Map{"email": "ada@example.com"}
	places := o.d.Send(
		o.d.Command(unknown),
		rig.Record{Key: []byte("key"), Value: []byte("text")}.Header("auditsink-NAME", "a producer's header with our prefix"),
		rig.Record{Value: []byte(strings.Repeat("\xff", 8000))}, // too large for the dead-letter topic
	)
	o.d.Drain()
	o.json("done", "dead-letters list --json")
	for _, p := range places {
		o.json("done", "dead-letters show", fmt.Sprintf("%s/%d/%d", p.Topic, p.Partition, p.Offset))
	}
	o.json("done", "tail dead-letters", "--no-follow")
	o.json("a dead letter waits", "status --json", patient)
	o.json("done", "redact --json", "--source-id", unknown.SourceID, "--field=detail.email", "--reason=erasure", "--dry-run")
	o.run("refused again", "dead-letters retry", "--all")
}

// damage deletes a sealed event from Postgres, and then a record from Kafka before it is read.
func (o outputs) damage(event, key string) {
	ctx := o.t.Context()
	_, err := o.d.DB.Exec(ctx, fmt.Sprintf(`SET LOCAL session_replication_role = replica;
		DELETE FROM audit.events WHERE event_id = '%s'`, event))
	must(o.t, err)
	o.json("tampered with", "verify --json", "--key", key+".pub")
	o.json("a record is missing", "reconcile --json")

	lost := o.d.Send(o.d.Command(rig.Viewed("acc-lost")))[0]
	var offsets kadm.Offsets
	offsets.AddOffset(lost.Topic, lost.Partition, lost.Offset+1, -1)
	responses, err := o.d.Admin.DeleteRecords(ctx, offsets)
	must(o.t, errors.Join(err, responses.Error()))
	o.json("at a gap", "status --json", patient)
	o.json("at a gap", "reconcile --json")
	o.run("at a gap", "run")
}

func (o outputs) misuse(key string) {
	const noDatabase = "--database-url="
	o.run("an unknown flag", "run", "--no-such-flag")
	o.run("an invalid setting", "run", "--workers=0")
	o.run("an invalid filter", "query", "--from=soon")
	o.run("no database", "query", noDatabase)
	o.run("no such file", "produce", "missing.jsonl")
	o.json("no database", "verify --json", "--key", key+".pub", noDatabase)
	o.json("no database", "status --json", noDatabase)
	o.json("no database", "reconcile --json", noDatabase)
	o.json("no database", "check --json", noDatabase)
}
