package api

import (
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const (
	idOfA = "11111111-1111-4111-8111-11111111111a"
	idOfB = "11111111-1111-4111-8111-11111111111b"
	// seeded selects the events of seed.
	seeded = "from=2026-03-01&to=2026-04-01"
)

func at(text string) time.Time {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		panic(err)
	}
	return t
}

func (w *suite) viewed(target string, change func(*checker.Content)) rig.Record {
	c := rig.Viewed(target)
	change(&c)
	return w.Command(c)
}

// seed stores the events on a, b and c, in that order of time.
func (w *suite) seed() {
	w.Send(
		w.viewed("a", func(c *checker.Content) {
			c.ID, c.Time, c.Service, c.Outcome, c.TraceID = idOfA, at("2026-03-01T10:00:00Z"), "cards", "SUCCESS", "trace-1"
			c.SourceMeta, c.Detail = checker.Map{"ROLE": "owner", "IP_ADDRESS": "192.0.2.1"}, checker.Map{"shop": "東京 & co", "n": "1", "email": "a@example.com"}
		}),
		w.viewed("b", func(c *checker.Content) {
			c.ID, c.Time, c.Service, c.Outcome = idOfB, at("2026-03-01T16:00:00Z"), "loans", "FAILURE"
			c.SourceType, c.SourceID, c.Action, c.TargetType = "BANK_USER", "emp-{target}", "DELETED", "CARD"
			c.TargetMeta, c.Detail = checker.Map{"CUSTOMER_ID": "cust-1"}, checker.Map{"n": "1", "note": "wrong"}
		}),
		w.viewed("c", func(c *checker.Content) {
			c.Time, c.SourceID, c.Detail = at("2026-03-03T00:00:00Z"), "cust-2", checker.Map{"n": "2"}
		}),
	)
	w.Drain()
}

// filters sends every filter once, so that each is checked against the OpenAPI
// document. What each selects is tested in internal/read/query.
func (w *suite) filters(t *testing.T) {
	b := get[eventBody](t, w.viewer, "/events/"+idOfB)
	for query, want := range map[string]string{
		"order=asc&limit=2": "a b", "entity=CUSTOMER/cust-1": "b a", "own=true": "",
		"sourceType=bank_user&action=DELETED&targetType=CARD&targetId=b&outcome=FAILURE&category=" + b.Category + "&severity=" + b.Severity:  "b",
		"sourceId=cust-1&service=cards&traceId=trace-1&attribute=ROLE=owner&eventId=" + idOfA + "&detail=" + url.QueryEscape("shop=東京 & co"): "a",
	} {
		equal(t, query, targets(get[page](t, w.viewer, "/events?"+seeded+"&"+query).Events), want)
	}
	equal(t, "from and to", targets(get[page](t, w.viewer, "/events?from=2026-03-02T01:00:00+09:00&to=2026-03-03").Events), "b")
	w.Drain()
	equal(t, "own=false", targets(get[page](t, w.viewer, "/events?own=false").Events), "c b a")
	equal(t, "the newest of all", get[page](t, w.viewer, "/events?limit=1").Events[0].Action, "AUDITSINK_EVENTS_SEARCHED")
}

// badParameters checks the error responses against the OpenAPI document. Each
// parameter's own errors are tested in internal/read/api.
func (w *suite) badParameters(t *testing.T) {
	cursor := get[page](t, w.viewer, "/events?limit=1&action=VIEWED").NextCursor
	equal(t, "another search's cursor", decode[map[string]string](t, w.admin.ask(t, 400, "/events?cursor="+cursor).body)["parameter"], "cursor")
	w.admin.ask(t, 404, "/events/22222222-2222-4222-8222-222222222222")
	w.admin.ask(t, 404, "/nothing")
	equal(t, "Allow", w.admin.ask(t, 405, "/dead-letters/discard?all=true").Header.Get("Allow"), "POST")
}

func (w *suite) paging(t *testing.T) {
	for order, month := range map[string]string{"desc": "05", "asc": "06"} {
		send := func(day string, ids ...string) (records []rig.Record) {
			for _, id := range ids {
				records = append(records, w.viewed(id, func(c *checker.Content) { c.Time, c.Service = at("2026-"+month+"-"+day+"T00:00:00Z"), order }))
			}
			return records
		}
		// They share one time, so only their ids can order them.
		want := strings.Fields("p q r s t u v w")
		w.Send(send("15", want...)...)
		w.Drain()
		var got []string
		for cursor := ""; ; {
			p := get[page](t, w.viewer, "/events?limit=3&service="+order+"&order="+order+cursor)
			if got = append(got, strings.Fields(targets(p.Events))...); p.NextCursor == "" || len(got) > 20 {
				break
			}
			if cursor == "" {
				w.Send(append(send("14", "asc"), send("16", "desc")...)...) // each is named for the order whose cursor is already past it
				w.Drain()
			}
			cursor = "&cursor=" + p.NextCursor
		}
		ahead := map[string]string{"desc": "asc", "asc": "desc"}[order]
		equal(t, "the last event, "+order, got[len(got)-1], ahead)
		equal(t, "the others, "+order, slices.Sorted(slices.Values(got[:len(got)-1])), want)
	}
}

func (w *suite) sentences(t *testing.T) {
	for target, want := range map[string]string{
		"targetId=a": "customer cust-1 viewed account a",
		"targetId=b": "failed: DELETED by bank user emp-{target} on card b",
		"action=AUDITSINK_TOKEN_CREATED&targetId=vera": "operator olga (not verified) created api token vera with the role viewer",
	} {
		equal(t, target, one(t, get[page](t, w.viewer, "/events?"+target).Events).Sentence, want)
	}
}

func (w *suite) counts(t *testing.T) {
	type counts struct {
		Bucket  string
		Total   int
		Buckets []struct {
			From  time.Time
			Count int
		}
	}
	const abc = "targetId=a&targetId=b&targetId=c&"
	tokyo := get[counts](t, w.viewer, "/counts?"+abc+"bucket=day&timeZone=Asia/Tokyo")
	equal(t, "the first day in Tokyo", fmt.Sprint(tokyo.Buckets[0].From.Format(time.RFC3339), " ", tokyo.Buckets[0].Count), "2026-02-28T15:00:00Z 1")
	equal(t, "no matches", len(get[counts](t, w.viewer, "/counts?targetId=nobody").Buckets), 0)
	auto := get[counts](t, w.viewer, "/counts?"+abc)
	equal(t, "an automatic bucket", fmt.Sprint(auto.Bucket, len(auto.Buckets), auto.Total), "hour39 3")
}

func (w *suite) catalog(t *testing.T) {
	c := get[struct {
		Digest               string
		SourceTypes, Actions []map[string]any
	}](t, w.viewer, "/catalog")
	contains(t, w.Run("catalog", "check", "bank", w.path("rules.yaml")), "digest: "+c.Digest+"\n")
	contains(t, fmt.Sprint(c.SourceTypes), "name:SYSTEM needsId:false")
	contains(t, fmt.Sprint(c.Actions), "sentence:{source} created {target}")
}

func (w *suite) proofs(t *testing.T) {
	const sealed = `SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`
	w.Run("redact", "--event", idOfB, "--field=detail.note", "--reason=ticket 7", "--operator=rita")
	w.AwaitSQL(sealed)
	b := get[eventBody](t, w.viewer, "/events/"+idOfB)
	equal(t, "amendments", fmt.Sprint(b.Amendments), "[{rita ticket 7 [detail.note] false}]")
	equal(t, "the status", b.Proof.Status, "sealed")
	equal(t, "its first checkpoint", b.Proof.Checkpoint.Size, rig.Value[int](w.Deployment,
		`SELECT min(size) FROM audit.checkpoints, audit.events JOIN audit.ledger USING (batch_id) WHERE event_id = $1 AND seq < size`, idOfB))

	w.write(t, "proof.jsonl", string(w.auditor.ask(t, 200, "/events/"+idOfB+"/proof").body))
	w.Run("verify", "--key", w.path("signing.key.pub"), "--bundle", w.path("proof.jsonl"))
	contains(t, string(w.viewer.ask(t, 200, "/ledger/checkpoint").body), "auditsink/v1/")
	contains(t, string(w.viewer.ask(t, 200, "/ledger/consistency?from=1").body), `"proof":[`)

	// The sealer cannot add to the ledger while this lock is held.
	unlock := w.lock(t, "audit.ledger IN SHARE MODE")
	fresh := rig.Viewed("fresh")
	w.Send(w.Command(fresh))
	w.Drain()
	equal(t, "before the seal", get[eventBody](t, w.viewer, "/events/"+fresh.ID).Proof.Status, "unsealed")
	w.auditor.ask(t, 409, "/events/"+fresh.ID+"/proof")
	unlock()

	for _, edit := range []string{`service = 'other'`, `service = 'cards', detail = detail || '{"n": 1}'`} {
		w.execute(t, `UPDATE audit.events SET `+edit+` WHERE event_id = $1`, idOfA)
		equal(t, edit, get[eventBody](t, w.viewer, "/events/"+idOfA).Proof.Status, "mismatch")
		equal(t, "its page", targets(get[page](t, w.viewer, "/events?"+seeded).Events), "c b a")
		w.auditor.ask(t, 409, "/events/"+idOfA+"/proof")
	}
	w.execute(t, `UPDATE audit.events SET detail = detail || '{"n": "1"}' WHERE event_id = $1`, idOfA)
}

// coverage checks that every documented operation has succeeded in an earlier case, and
// takes exactly the documented parameters. The server lists those when it refuses one.
func (w *suite) coverage(t *testing.T) {
	for path, item := range w.document.Paths.Map() {
		for method, operation := range item.Operations() {
			if path == "/openapi.yaml" {
				continue
			}
			equal(t, operation.OperationID+" has succeeded", w.succeeded[operation.OperationID], true)
			documented := map[string]bool{}
			for _, p := range operation.Parameters {
				if p.Value.In == "query" {
					documented[p.Value.Name] = true
				}
			}
			target := method + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, idOfA)
			_, list, _ := strings.Cut(decode[map[string]string](t, w.admin.ask(t, 400, target+"?x=1").body)["error"], "there are: ")
			served := strings.Fields(strings.NewReplacer(",", "", "none", "").Replace(list))
			equal(t, "the parameters of "+path, slices.Sorted(slices.Values(served)), slices.Sorted(maps.Keys(documented)))
		}
	}
}
