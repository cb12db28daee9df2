package archives

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// The instance alone is given the catalogue that has the alias PEEKED.
func TestEveryCommandReadsAFilterAsTheInstanceWould(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	dir := t.TempDir()
	catalog := filepath.Join(dir, "extra.yaml")
	s.Must(os.WriteFile(catalog, []byte("version: 1\nactions:\n  GLANCED: {aliases: [PEEKED], category: access, severity: info, sentence: '{source} glanced'}\n"), 0o600))
	s.Start("--catalog=bank," + catalog)
	command := func(service, id, action, rest string) string {
		return `{"eventTime":"` + time.Now().Format(time.RFC3339) + `","eventId":"` + id + `","service":"` + service + `","action":"` + action + `",` + rest +
			`"source":{"sourceType":"employee","sourceId":"e-1"},"target":{"targetType":"CUSTOMER","targetId":"t-1","targetMetaAttributes":{"customerId":"c-1"}}}` + "\n"
	}
	produced := s.Try(command("cards", "order-1", "peeked", `"message":"hello",`)+command("loans", "order-1", "login", `"outcome":"failure",`)+
		command("cards", "order-2", "VIEWED", "")+command("cards", "order-3", "NO_SUCH_ACTION", ""), "produce")
	if produced.Code != 0 {
		t.Fatal(produced.Stderr)
	}
	s.AwaitSQL(`SELECT count(*) = 3 AND EXISTS (SELECT FROM audit.dead_letters) AND EXISTS (SELECT FROM audit.actions) FROM audit.events WHERE origin <> 'auditsink'`)
	second := rig.Value[string](s.Deployment, `SELECT event_id::text FROM audit.events WHERE original_event_id = 'order-2'`)
	fieldKey := filepath.Join(dir, "field.key")
	s.Run("keygen", "--field", fieldKey)

	for _, c := range []struct {
		line  string
		code  int
		parts []string
	}{
		{"query --action peeked,login --from 30d", 0, []string{"bank user e-1 glanced", "failed: LOGGED_IN by bank user e-1 on customer t-1"}},
		{"query --action VEIWED", 0, []string{"Warning: the catalogue has no action", "did you mean VIEWED?", "No events match."}},
		{"query --to 0001-01-01", 0, []string{"No events match."}},
		{"query --event order-2 --json", 0, []string{`{"events": [`, second}},
		{"query --json --format csv", 2, []string{"contradict"}},
		{"decrypt --json --action peeked --field-keys " + fieldKey, 0, []string{`"action":"GLANCED"`}},
		{"prove --json --event order-2 --event " + second + " --event " + strings.ToUpper(second), 0, []string{"Proved 1 events."}},
		{"prove --event order-1 --event order-9", 1, []string{"only 2 events can be proven", `not found: ["order-9"]`}},
		{"retention hold add --attribute customerId=c-1 --reason case", 0, []string{"Placed hold 1.", "It matches 3 events."}},
		{"retention hold add --action peeked --from 7y --reason case --json", 0, []string{`"matched": 1`}},
		{"retention hold add --source-id nobody --reason case", 0, []string{"It matches 0 events.", "Warning: the hold matches no event"}},
		{"retention hold list --json", 0, []string{"'CUSTOMER_ID'", "{GLANCED,PEEKED}"}},
		{"retention hold release 3 --reason closed --json", 0, []string{`"id": 3`}},
		{"void --event order-1 --reason mistake", 2, []string{"nothing was changed: --service must say which", `"cards"`, `"loans"`}},
		{"void --event order-1 --service loans --reason mistake", 0, []string{"Changed 1 of 1 matching events"}},
		{"redact --source-type employee --to 0001-01-01 --reason request", 0, []string{"Changed 0 of 0", "Warning: the filter matches no event"}},
		{"redact --source-id e-1 --service= --reason request", 2, []string{"service: must be text that is not empty"}},
		{"redact --action peeked --field message --reason request", 0, []string{"Changed 1 of 1 matching events"}},
		{"dead-letters list --reason Unknown_Action --from 1h", 0, []string{"1 waiting: unknown_action"}},
		{"dead-letters discard --reason unknown_acton", 0, []string{"did you mean unknown_action?", "Discarded 0"}},
		{"dead-letters discard --all --reason=", 2, []string{"--reason must not be empty"}},
		{"dead-letters retry --all --json", 1, []string{`"refused": 1`}},
		{"dead-letters discard --from 1h --json", 0, []string{`"count": 1`}},
		{"archive run --json --archive-url " + s.dir, 0, []string{`"statements":`}},
		{"archive load --json --to 0001-01-01 --key " + s.pub + " --archive-url " + s.dir, 0, []string{`"loaded": 0`}},
	} {
		s.expect(c.code, strings.Fields(c.line), c.parts...)
	}

	written := func(name string, flags ...string) string {
		path := filepath.Join(dir, name)
		s.Run(append([]string{"query", "--event", "order-2", "-o", path}, flags...)...)
		text, err := os.ReadFile(path)
		s.Must(err)
		return string(text)
	}
	rig.Contains(t, written("x.CSV"), "\ufeffeventTime,")
	rig.Contains(t, written("x.json"), `{"events": [`)
	rig.Contains(t, written("x.txt"), "TIME ")
	rig.Contains(t, written("x.csv", "--format=table"), "TIME ")
	var line struct{ EventID string }
	s.Must(json.Unmarshal([]byte(written("x.jsonl", "--json")), &line))
	rig.Equal(t, "the event in JSON Lines", line.EventID, second)
}
