package trust_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const (
	rules     = "version: 1\nfields:\n  drop: ['*.password']\n"
	encrypts  = rules + "  encrypt: [detail.email, detail.password, meta.ipAddress, message]\n"
	newAction = "actions:\n  RESET: {category: access, severity: info, sentence: reset, requiredDetail: [password]}\n"
)

// Every value that must be stored nowhere has SECRET in it.
func personal(action string) checker.Content {
	c := rig.Viewed("acc-1")
	c.Action, c.Message, c.SourceMeta = action, "SECRET message", checker.Map{"IP_ADDRESS": "SECRET address"}
	c.Detail = checker.Map{"password": "SECRET-password", "Email.work": "SECRET@example.com", "page": "1"}
	return c
}

// assertNoSecrets searches every table, the output topics and the log.
func assertNoSecrets(t *testing.T, d *rig.Deployment, p *rig.Process) {
	t.Helper()
	d.Drain()
	places := map[string]string{"the log": p.Log()}
	for _, table := range rig.Column[string](d, `SELECT tablename::text FROM pg_tables WHERE schemaname = 'audit'`) {
		places[table] = rig.Value[string](d, `SELECT coalesce(string_agg(r::text, ''), '') FROM audit.`+table+` r`)
	}
	for _, topic := range []string{d.Events, d.Latest, d.DeadLetters, d.Internal} {
		for _, r := range d.Read(topic) {
			places[topic] += fmt.Sprintf("%s %s %s", r.Key, r.Value, r.Headers)
		}
	}
	for place, text := range places {
		// As text, as a bytea, and as the base64 of a header.
		for _, secret := range []string{"SECRET", fmt.Sprintf("%x", "SECRET"), "U0VDUkVU"} {
			if strings.Contains(text, secret) {
				t.Errorf("%s holds a protected value, as %s", place, secret)
			}
		}
	}
}

func name(at checker.Place) string { return fmt.Sprintf("%s/%d/%d", at.Topic, at.Partition, at.Offset) }

func TestFieldRules(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	catalog, signing := write(t, filepath.Join(dir, "rules.yaml"), encrypts), filepath.Join(dir, "signing")
	old, next := filepath.Join(dir, "old"), filepath.Join(dir, "next")
	d := rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_CATALOG=bank," + catalog, "AUDITSINK_WORKERS=1"}})
	d.Run("keygen", signing)
	d.Run("keygen", "--field", old)
	nextID := strings.Fields(d.Run("keygen", "--field", next))[2]
	assertFails(t, d, "rules.yaml:4: a field is to be encrypted, and there is no key", "run")
	assertFails(t, d, "file 2 of --field-keys", "run", "--field-keys", old+","+next+".lost")
	p := d.Start("--field-keys", old, "--signing-key-file", signing)

	t.Log("events and dead letters")
	c, early, late := personal("VIEWED"), personal("RESET"), personal("RESET")
	c.Detail["note"] = "enc:v1:abc:AAAA"
	conflicting := personal("VIEWED")
	conflicting.ID = c.ID
	keyed := d.Command(early).Header("authorization", "SECRET")
	keyed.Key = []byte("SECRET")
	unregistered := d.Command(personal("VIEWED"))
	unregistered.Value = rig.Frame(9999, unregistered.Value[5:])
	at := d.Send(d.Command(c), keyed, d.Command(late), d.Command(conflicting), rig.Record{Value: []byte(`{"password": "SECRET"}`)}, unregistered)
	assertNoSecrets(t, d, p)
	rig.Equal(t, "forms", rig.Value[string](d, `SELECT string_agg(reason || ' ' || form, ', ' ORDER BY kafka_offset) FROM audit.dead_letters`),
		"unknown_action protected, unknown_action protected, conflicting_id protected, bad_framing sealed, unknown_schema sealed")
	rig.Equal(t, "searchable", rig.Value[int](d, `SELECT count(*) FROM audit.events WHERE detail @> '{"page": "1", "password": null}'`), 1)
	rig.Contains(t, d.Run("dead-letters", "show", name(at[1]), "--field-keys", old), "SECRET@example.com", `"password": null`)
	rig.Equal(t, "the sealed value", d.Run("dead-letters", "show", "--raw", name(at[4]), "--field-keys", old), `{"password": "SECRET"}`)
	d.Run("reconcile")

	t.Log("a rotation")
	p.Stop()
	both := "--field-keys=" + next + "," + old
	p = d.Start(both, "--signing-key-file", signing)
	guess := c
	guess.Message = "SECRET guess"
	again := d.Send(d.Command(c), d.Command(guess))
	d.Drain()
	rig.Equal(t, "a resent command", disposition(d, again[0]), "duplicate")
	rig.Equal(t, "the fingerprint tells no guess from the value", disposition(d, again[1]), "duplicate")
	rig.Contains(t, d.Run("decrypt", "--event", c.ID, both), `"Email.work":"SECRET@example.com"`, `"note":"enc:v1:abc:AAAA"`, `"password":null`, "SECRET address", "SECRET message")
	assertFails(t, d, "--field-keys lacks the key", "decrypt", "--event", c.ID, "--field-keys", next)

	t.Log("retries, from Kafka and then from what was kept")
	write(t, catalog, encrypts+newAction)
	d.Run("dead-letters", "retry", name(at[1]))
	d.Drain()
	d.Send(d.Command(rig.Viewed("acc-2"))) // which ends the worker's hold on what it fetched
	d.Drain()
	expire(t, d)
	rig.Contains(t, d.Try("", "dead-letters", "retry", "--all").Stdout, "1 landed, 0 were duplicates, 3 were refused again")
	rig.Contains(t, d.Run("dead-letters", "show", name(at[4])), "looks like JSON", `"retries": 1`, "it is sealed")
	for _, id := range []string{early.ID, late.ID} {
		rig.Contains(t, d.Run("decrypt", "--event", id, "--field-keys", next), `"Email.work":"SECRET@example.com"`, `"password":null`, "SECRET message")
	}

	t.Log("filters on what the rules hide")
	assertFails(t, d, "cannot match on detail.password", "retention", "hold", "add", "--detail=password=x", "--reason=a case")
	onHiddenField := d.Try("", "redact", "--attribute=ip_address=x", "--dry-run")
	rig.Contains(t, onHiddenField.Stderr, "Warning: the filter cannot match on source.sourceMetaAttributes.IP_ADDRESS")
	rig.Contains(t, onHiddenField.Stdout, "- the filter cannot match")
	rig.Equal(t, "warnings of a filter that is in the clear", d.Try("", "redact", "--detail=page=2", "--dry-run").Stderr,
		"Warning: the filter matches no event\n")

	t.Log("corrections")
	correct := func(field string, more ...string) []string {
		return append([]string{"redact", "--event", c.ID, "--reason", "typo", "--replace-with", "SECRET correction", "--field", field}, more...)
	}
	assertFails(t, d, "is dropped", correct("detail.password", both)...)
	assertFails(t, d, "is dropped", correct("detail.password", "--catalog=bank")...)
	assertFails(t, d, "lacks the key", correct("message", "--catalog=bank")...)
	rig.Contains(t, d.Run("redact", "--event", c.ID, "--reason", "a look", "--field", "message", "--dry-run", "--json"), `"unsearchedDeadLetters": 4`)
	rig.Contains(t, d.Run(correct("message", both, "--erase-doubtful")...), "and 4 dead letters")
	rig.Contains(t, rig.Value[string](d, `SELECT message FROM audit.events WHERE event_id = $1`, c.ID), "enc:v1:"+nextID+":")
	rig.Contains(t, d.Run("decrypt", "--event", c.ID, both), "SECRET correction")
	assertNoSecrets(t, d, p)
	d.Run("verify", "--key", signing+".pub")
}

func TestRulesWithoutAKey(t *testing.T) {
	t.Parallel()
	catalog := write(t, filepath.Join(t.TempDir(), "rules.yaml"), "version: 1\n"+newAction)
	d := rig.New(t, rig.Config{Partitions: 1})
	p := d.Start("--catalog", "bank,"+catalog, "--workers=1")
	before := rig.Viewed("acc-1")
	before.Detail = checker.Map{"password": "from before the rule"}
	d.Send(d.Command(before))
	d.Drain()

	write(t, catalog, rules)
	p.AwaitLog("reloaded the catalogue")
	write(t, catalog, encrypts)
	p.AwaitLog("there is no key")
	rig.Equal(t, "stale", p.Metric("auditsink_catalog_stale"), 1)
	c := rig.Viewed("acc-1")
	c.Detail = checker.Map{"user.PASSWORD.new": "SECRET"}
	at := d.Send(d.Command(before), d.Command(c), rig.Record{Key: []byte("SECRET"), Value: []byte("SECRET")})
	assertNoSecrets(t, d, p)
	rig.Equal(t, "a repeat from before the rule", disposition(d, at[0]), "duplicate")
	rig.Equal(t, "a command", disposition(d, at[1]), "unverified")
	rig.Contains(t, d.Run("dead-letters", "show", name(at[2])), `"form": "withheld"`, "nothing of it was kept")

	expire(t, d)
	assertFails(t, d, "says why", "dead-letters", "retry", "--all")
	rig.Contains(t, rig.Value[string](d, `SELECT message FROM audit.dead_letters`), "Kafka no longer has it")
}
