package e2e

import (
	"encoding/base64"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/schemas"
)

func TestEachSetUpStepCanBeLeftToTheOperator(t *testing.T) {
	d := deploy(t, rig.Config{})
	flags := []string{"--no-migrate", "--no-create-topics", "--no-register-schemas"}
	run := func() rig.Result { return d.Try("", append([]string{"run"}, flags...)...) }

	fails(t, run(), 1, "auditsink migrate")
	rig.Equal(t, "the schema exists", rig.Value[bool](d, `SELECT to_regnamespace('audit') IS NOT NULL`), false)
	d.Run("migrate")
	d.Run("migrate")

	fails(t, run(), 1, d.Group, "cleanup.policy=", "--create-topics")
	for topic, policy := range map[string]string{
		d.Events: "compact", d.Latest: "compact", d.Group + ".checkpoints.v1": "compact", d.DeadLetters: "delete", d.Internal: "delete",
	} {
		d.CreateTopic(topic, 1, "cleanup.policy="+policy) // fails if it exists
	}

	fails(t, run(), 1, d.Latest+"-value", "--register-schemas")
	for _, subject := range []string{d.Events + "-value", d.Latest + "-value"} {
		rig.Equal(t, subject+" exists", d.Registry.SubjectExists(subject), false)
		d.Register(subject, schemas.EventV1)
	}

	d.Start(flags...)
	d.Must(d.Stream(t.Context(), d.Traffic(1, 200)))
	rig.Equal(t, "sent", d.Verify().Sent, 200)
}

func TestRunSetsUpCompactedTopicsAndACommentedSchema(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start()
	d.Send(d.Command(rig.Viewed("acc-1"))) // makes a partition
	d.Verify()

	policies := map[string]string{}
	topics, err := d.Admin.DescribeTopicConfigs(t.Context(), d.Events, d.Latest, d.DeadLetters)
	d.Must(err)
	for _, topic := range topics {
		for _, setting := range topic.Configs {
			if setting.Key == "cleanup.policy" {
				policies[topic.Name] = setting.MaybeValue()
			}
		}
	}
	rig.Equal(t, "policies", [3]string{policies[d.Events], policies[d.Latest], policies[d.DeadLetters]}, [3]string{"compact", "compact", "delete"})

	const relations = `FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
		WHERE c.relnamespace = 'audit'::regnamespace AND c.relkind IN ('r', 'p', 'v', 'm')`
	rig.Contains(t, rig.Value[string](d, `SELECT string_agg(DISTINCT c.relname, ' ') `+relations), "events", "events_2", "dead_letters")
	rig.Equal(t, "without a comment", strings.Join(rig.Column[string](d, `
		SELECT c.relname::text `+relations+` AND obj_description(c.oid, 'pg_class') IS NULL
		UNION SELECT c.relname || '.' || a.attname `+relations+` AND col_description(c.oid, a.attnum) IS NULL`), ", "), "")
}

func TestNoEventContentInLogsMetricsOrErrorText(t *testing.T) {
	d := deploy(t, rig.Config{})
	instance := d.Start("--log-level=debug")
	const secret = "zqxjsecret"
	loaded := func(change func(*content)) rig.Record {
		c := viewed(func(c *content) {
			c.SourceID, c.TargetID, c.Service, c.ResultCode, c.Message, c.TraceID = secret, secret, secret, secret, secret, secret
			c.Detail, c.SourceMeta = object{"pin": secret}, object{"ROLE": secret}
		})
		change(&c)
		r := d.Command(c).Header("token", secret).On(0)
		r.Key = []byte(secret)
		return r
	}
	valid := loaded(func(c *content) { c.ID = secret })
	d.Send(valid, valid,
		loaded(func(c *content) { c.ID, c.Outcome = secret, "FAILURE" }).Refused("conflicting_id", "eventId"),
		loaded(func(c *content) { c.Action = secret }).Refused("unknown_action", "action"),
		loaded(func(c *content) { c.SourceType = secret }).Refused("unknown_source_type", "sourceType"),
		loaded(func(c *content) { c.Outcome = secret }).Refused("invalid_field", "outcome"),
		loaded(func(c *content) { c.TargetID = strings.Repeat(secret, 200) }).Refused("id_too_long", "targetId"),
		register(d, leastSchema(text)).Record(leastFields(object{"eventTime": secret})).Refused("invalid_field", "eventTime"),
		rig.Record{Value: valid.Value[:len(valid.Value)-3]}.Refused("malformed_payload", ""),
		raw(secret).Refused("bad_framing", ""))
	d.Verify()

	// Postgres quotes the row that it refuses, in the detail of its error.
	_, err := d.DB.Exec(t.Context(), `ALTER TABLE audit.events ADD CONSTRAINT closed CHECK (false) NOT VALID`)
	d.Must(err)
	d.Send(loaded(func(*content) {}))
	instance.AwaitLog("closed")
	_, readiness := instance.Get("/readyz")
	_, err = d.DB.Exec(t.Context(), `ALTER TABLE audit.events DROP CONSTRAINT closed`)
	d.Must(err)
	d.Verify()

	_, metrics := instance.Get("/metrics")
	rig.Contains(t, metrics, `{fate="event",reason=""} 2`, `{fate="duplicate",reason=""} 1`, `{fate="dead_letter",reason="invalid_field"} 2`)
	instance.Stop()
	rig.Contains(t, instance.Log(), "conflicting_id")
	for name, text := range map[string]string{
		"the log": instance.Log(), "/metrics": metrics, "/readyz": readiness, "the list of dead letters": d.Run("dead-letters", "list"),
	} {
		for _, form := range []string{secret, strings.ToUpper(secret), hex.EncodeToString([]byte(secret)), base64.StdEncoding.EncodeToString([]byte(secret[:9]))} {
			if strings.Contains(text, form) {
				t.Errorf("%s holds %s:\n%s", name, form, text)
			}
		}
	}
}
