package api

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func (w *suite) recording(t *testing.T) {
	want := map[*http.Response]string{}
	for _, c := range []struct {
		client
		status       int
		target, want string
	}{
		{w.viewer, 200, "/events?targetId=%E6%9D%B1%26&action=VIEWED", "vera EVENTS_SEARCHED SUCCESS action=VIEWED&targetId=東%26"},
		{w.viewer, 200, "/counts?targetId=a", "vera EVENTS_COUNTED SUCCESS targetId=a"},
		{w.viewer, 200, "/events/" + idOfA, "vera EVENT_VIEWED SUCCESS " + idOfA},
		{w.auditor, 200, "/events/" + idOfA + "/proof", "audrey EVENT_PROVED SUCCESS " + idOfA},
		{w.auditor, 200, "/export?targetId=a", "audrey EVENTS_EXPORTED SUCCESS targetId=a"},
		{w.admin, 200, "/dead-letters", "adam DEAD_LETTERS_LISTED SUCCESS "},
		{w.viewer, 403, "/export?targetId=a", "vera REQUEST_REFUSED FAILURE targetId=a"},
		{w.viewer, 400, "/events?service=%00%ff", `vera REQUEST_REFUSED FAILURE service=\x00\xff`},
		{w.viewer, 400, "/events?access_token=" + w.admin.token, "vera REQUEST_REFUSED FAILURE access_token="},
		{w.viewer, 404, "/%00%ff" + strings.Repeat("%01", 5000), "vera REQUEST_REFUSED FAILURE "},
		{w.viewer, 400, "/events?service=" + strings.Repeat("%01", 15000), "vera REQUEST_REFUSED FAILURE service=" + strings.Repeat("\x01", 8184) + "…"},
	} {
		want[c.ask(t, c.status, c.target).Response] = c.want
	}
	for response, want := range want {
		r := one(t, w.recordsOf(response))
		equal(t, "the record", strings.ToLower(r.Source+" "+r.Action+" "+r.Outcome+" "+r.Target+r.Detail["filter"]), strings.ToLower(want))
		equal(t, "its status", r.Detail["status"], strconv.Itoa(response.StatusCode))
	}
	equal(t, "own events that were refused", rig.Value[int](w.Deployment, `SELECT count(*) FROM audit.dead_letters`), 0)
	if log := w.instance.Log(); strings.Contains(log, w.viewer.token) || strings.Contains(log, "cust-1") {
		t.Errorf("the process's log has a token or a filter:\n%s", log)
	}
}

func (w *suite) deadLetters(t *testing.T) {
	type letters struct{ DeadLetters []struct{ RecordID string } }
	w.Send(rig.Record{Value: []byte("not Avro")}, w.viewed("refused", func(c *checker.Content) { c.Action = "UNHEARD_OF" }))
	w.Drain()
	status := get[map[string]any](t, w.viewer, "/status")
	equal(t, "the counts", fmt.Sprint(status["deadLetters"]), "[map[count:1 reason:bad_framing state:waiting] map[count:1 reason:unknown_action state:waiting]]")
	equal(t, "the lag", status["lag"], 0.0)
	contains(t, fmt.Sprint(status["partitions"]), w.Commands[0])

	junk := one(t, get[letters](t, w.admin, "/dead-letters?reason=bad_framing").DeadLetters).RecordID
	unknown := one(t, get[letters](t, w.admin, "/dead-letters?reason=unknown_action").DeadLetters).RecordID
	sealed := get[map[string]any](t, w.admin, "/dead-letters/"+junk)
	contains(t, fmt.Sprint(sealed["undecodable"]), "it is sealed")
	equal(t, "what is shown of a sealed letter", []any{sealed["value"], sealed["valueText"], sealed["valueBase64"]}, []any{nil, nil, nil})
	contains(t, string(w.admin.ask(t, 200, "/dead-letters/"+unknown).body), `"action":"UNHEARD_OF"`)
	equal(t, "the mark of a read that decrypts", one(t, w.records(`target_id = $1`, unknown)).Detail["decrypting"], "true")
	w.admin.ask(t, 404, "/dead-letters/"+idOfA)
	w.fails(t, 2, "months", "dead-letters", "discard", "--query=to:6m")
	equal(t, "the view's record", one(t, w.records(`target_id = $1`, junk)).Action, "DEAD_LETTER_VIEWED")

	for target, action := range map[string]string{"discard?recordId=" + junk: "DEAD_LETTERS_DISCARDED", "retry?reason=unknown_action": "DEAD_LETTERS_RETRIED"} {
		r := one(t, w.recordsOf(w.admin.ask(t, 200, "POST /dead-letters/"+target).Response))
		equal(t, target, r.Source+" "+r.Action+" "+r.Detail["count"], "adam "+action+" 1")
	}
	w.AwaitSQL(`SELECT retries = 1 AND state = 'waiting' FROM audit.dead_letters WHERE record_id = $1`, unknown)
	equal(t, "discarded", one(t, get[letters](t, w.admin, "/dead-letters?state=discarded").DeadLetters).RecordID, junk)
}

// lock holds a table's lock until the returned function is called, or the case ends.
func (w *suite) lock(t *testing.T, what string) func() {
	tx, err := w.DB.Begin(t.Context())
	must(t, err)
	unlock := func() { _ = tx.Rollback(context.Background()) }
	t.Cleanup(unlock)
	_, err = tx.Exec(t.Context(), "LOCK "+what)
	must(t, err)
	return unlock
}

// poolIsolation makes searches hang on a table that ingestion does not use.
func (w *suite) poolIsolation(t *testing.T) {
	const hanging = `(SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation')`
	unlock := w.lock(t, "audit.actions")
	var searches sync.WaitGroup
	for range 20 {
		searches.Go(func() {
			if response, err := w.viewer.send("/events?limit=1"); err != nil || response.Body.Close() != nil {
				t.Error(err)
			}
		})
	}
	w.AwaitSQL(`SELECT ` + hanging + ` >= 4`)
	w.Send(w.Command(rig.Viewed("meanwhile")))
	w.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE target_id = 'meanwhile')`)
	w.viewer.ask(t, 200, "/me")
	equal(t, "readers' connections", rig.Value[int](w.Deployment, `SELECT `+hanging), 4)
	unlock()
	searches.Wait()
}

func (w *suite) standalone(t *testing.T) {
	server := w.serve("--api-query-timeout=2s")
	defer server.Stop()
	server.AwaitReady()
	admin := w.admin.at(server)
	reads := []string{
		"/events?targetId=b", "/counts?targetId=b", "/events/" + idOfB, "/events/" + idOfB + "/proof", "/export?targetId=b", "/dead-letters",
		"/events?q=cust-1", "/feed?targetId=b", "/top?by=action", "/top?by=entity&q=cust-1", "/evidence?q=cust-1+targetId:b",
		"/export?targetId=b&columns=eventId,customerId", "/dead-letters/groups", "/dead-letters?q=customerId:cust-1",
	}
	scoped := w.newToken("sally", "admin", "--scope=service:loans").at(server)
	for _, target := range append(reads, "/catalog", "/feed?start=now", "/status") {
		admin.ask(t, 200, target)
		scoped.ask(t, 200, target)
	}
	equal(t, "the feed within a scope", targets(get[page](t, scoped, "/feed?"+seeded).Events), "b")
	contains(t, string(admin.ask(t, 200, "/status").body), `"ledger":{"state":"sound"`)
	code, _ := server.Get("/")
	equal(t, "the viewer", code, 200)
	contains(t, string(admin.ask(t, 200, "/status").body), `"lag":null`)
	contains(t, string(admin.ask(t, 403, "POST /dead-letters/discard?all=true").body), "only reads")

	unlock := w.lock(t, "audit.actions")
	slow := admin.ask(t, 504, "/events")
	w.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation')`)
	unlock()
	equal(t, "the time-out's record", one(t, w.recordsOf(slow.Response)).Outcome, "FAILURE")

	w.execute(t, `REVOKE EXECUTE ON FUNCTION audit.record_read FROM reader_`+w.Group)
	defer w.execute(t, `GRANT EXECUTE ON FUNCTION audit.record_read TO reader_`+w.Group)
	for _, target := range append(reads, "/export?targetId=nobody&format=jsonl") {
		contains(t, string(admin.ask(t, 503, target).body), "could not be recorded")
	}
}

func (w *suite) rateLimits(t *testing.T) {
	server := w.serve("--instance-id=flooded", "--api-rate=0.001", "--api-burst=3")
	const summary = `action = 'AUDITSINK_REQUESTS_TURNED_AWAY' AND source_id = 'flooded'`
	greedy := w.newToken("greedy", "viewer").at(server)
	for range 3 {
		greedy.ask(t, 200, "/events?limit=1")
	}
	for range 40 {
		if wait, _ := strconv.Atoi(greedy.ask(t, 429, "/events").Header.Get("Retry-After")); wait < 500 {
			t.Fatalf("Retry-After is %d, for one request in 1000 seconds", wait)
		}
		greedy.with("").ask(t, 401, "/events")
	}
	w.viewer.at(server).ask(t, 200, "/me")
	w.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE ` + summary + `)`)
	greedy.with("auditsink_wrong").ask(t, 401, "/events")
	equal(t, "the metric", server.Metric(`auditsink_api_requests_total{status="429"}`), 40)
	server.Stop()

	equal(t, "its own records", len(w.records(`source_id = 'greedy'`)), 3)
	equal(t, "summaries, and their sums", rig.Value[string](w.Deployment, `SELECT concat_ws(' ', count(*), sum((detail ->> 'unauthenticated')::int),
		sum((detail ->> 'rateLimited')::int), max(detail ->> 'tokens')) FROM audit.events WHERE `+summary), "2 41 40 greedy")
}

func (w *suite) catalogChanges(t *testing.T) {
	const changes = `action = 'AUDITSINK_CATALOG_CHANGED'`
	equal(t, "changes after the first load", len(w.records(changes)), 0)
	before := rig.Value[string](w.Deployment, `SELECT digest FROM audit.catalog_digest`)
	w.write(t, "rules.yaml", rules+"actions:\n  ADDED: {category: access, severity: info, sentence: it happened}\n")
	w.AwaitSQL(`SELECT digest <> $1 FROM audit.catalog_digest`, before)
	w.start("--signing-key-file", w.path("signing.key")).Stop() // it is ready once it has saved the same catalogue
	equal(t, "the change", one(t, w.records(changes)).Detail["previousDigest"], before)
}
