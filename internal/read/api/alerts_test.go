package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/schemas"
)

// alertOn returns an alert that fired on a day of March. Its title names it.
func alertOn(day int, title string, events ...*event.Event) *alert.Alert {
	at := time.Date(2026, time.March, day, 12, 0, 0, 0, time.UTC)
	a := &alert.Alert{ID: uuid.New(), Rule: "logins", Kind: "count", Severity: "warning", Title: title, FiredAt: at, First: at, Last: at, Count: len(events)}
	for _, e := range events {
		a.Events = append(a.Events, e.ID)
	}
	return a
}

// asStored returns an own event as ingestion stores it.
func asStored(own *schemas.AuditEventV1) *event.Event {
	e := ledgertest.Event(time.March)
	e.AuditEventV1, e.ID = *own, uuid.MustParse(own.EventID)
	e.Origin, e.KafkaTopic, e.IngestedAt = schemas.OriginAuditsink, "internal", own.EventTime
	event.MarkSigners(&e.AuditEventV1, []string{"a key"})
	return e
}

func eventOf(a *alert.Alert) *event.Event {
	return asStored(a.Event(event.Actor{Type: "INSTANCE", ID: "test"}))
}

func decoded[T any](t *testing.T, body string) (value T) {
	t.Helper()
	readtest.Must(t, json.Unmarshal([]byte(body), &value))
	return value
}

// alertTitles follows the cursors of a list to its end.
func (f *fixture) alertTitles(t *testing.T, role token.Role, parameters string) string {
	t.Helper()
	var titles []string
	for cursor := ""; ; {
		page := decoded[query.AlertPage](t, f.request(t, role, 200, "/alerts?"+parameters+cursor))
		for _, a := range page.Alerts {
			titles = append(titles, a.Title)
		}
		if page.NextCursor == nil {
			return strings.Join(titles, " ")
		}
		cursor = "&cursor=" + *page.NextCursor
	}
}

func (f *fixture) addScopedToken(t *testing.T, name token.Role, scope string) {
	secret, err := token.Create(t.Context(), f.Store, event.Operator("olga"), string(name), token.Admin, scope, 0)
	readtest.Must(t, err)
	f.tokens[name] = secret
}

func TestListingAlerts(t *testing.T) {
	f := newFixture(t, 1000)
	var events []*event.Event
	for i := range 13 {
		events = append(events, readtest.WithEmail(t, readtest.Event(fmt.Sprint("acc-", i), readtest.Time("2026-02-01T10:00:00Z")), f.policy, "a@example.com"))
	}
	events[1].Voided, events[2].Redacted, events[12].Service = true, []string{"message"}, "loans"
	a, b, c, d := alertOn(1, "a", events[12]), alertOn(2, "b", events...), alertOn(2, "c"), alertOn(4, "d", events[12])
	b.ID[0], c.ID[0], b.Rule, d.Severity = 1, 2, "exports", "critical"
	f.Insert(t, append(events[1:], eventOf(a), eventOf(b), eventOf(c), eventOf(d))...) // the first has expired
	f.request(t, token.Admin, 200, "POST /alerts/"+c.ID.String()+"/acknowledge")

	for parameters, want := range map[string]string{
		"": "d c b a", "limit=1": "d c b a", "order=asc&limit=2": "a b c d", "rule=exports": "b", "rule=exports,+none&rule=logins": "d c b a", "rule=LOGINS": "",
		"severity=CRITICAL": "d", "from=2026-03-02&to=2026-03-04": "c b", "from=99y&limit=1&acknowledged=false": "d b a", "acknowledged=true": "c",
	} {
		if got := f.alertTitles(t, token.Viewer, parameters); got != want {
			t.Errorf("%s gives %q, want %q", parameters, got, want)
		}
	}
	cursor := "&cursor=" + *decoded[query.AlertPage](t, f.request(t, token.Viewer, 200, "/alerts?limit=1")).NextCursor
	for target, parameter := range map[string]string{
		"?rule=a,": "rule", "?severity=loud": "severity", "?acknowledged=no": "acknowledged", "?to=soon": "to", "/7": "alertId",
		"?acknowledged=true" + cursor: "cursor", "?rule=logins" + cursor: "cursor",
	} {
		if got := decoded[map[string]any](t, f.request(t, token.Viewer, 400, "/alerts"+target)); got["parameter"] != parameter {
			t.Errorf("%s gives %v", target, got)
		}
	}
	f.request(t, token.Viewer, 404, "/alerts/"+f.eventID)

	f.TakeOwnEvents(t)
	listed := decoded[query.AlertPage](t, f.request(t, token.Viewer, 200, "/alerts?rule=exports&severity=Warning")).Alerts[0]
	whole := decoded[query.Alert](t, f.request(t, token.Auditor, 200, "/alerts/"+b.ID.String()))
	f.expectRecords(t, "EVENTS_SEARCHED rule=exports&severity=warning 1, EVENT_VIEWED true", "filter", "alerts", "decrypting")
	for shown, want := range map[*query.Alert]string{listed: "10 acc-10 false", &whole: "12 acc-12 true"} {
		last := shown.Stored[len(shown.Stored)-1]
		email, _ := last.Detail.Get("email")
		if got := fmt.Sprint(len(shown.Stored), " ", last.Target.ID, " ", email == "a@example.com"); got != want {
			t.Errorf("the number of events, the last, and whether it is decrypted: got %s, want %s", got, want)
		}
		if !slices.Equal(shown.Missing, b.Events[:1]) || !shown.Stored[0].Voided || len(shown.Stored[1].Redacted) != 1 || !shown.Verified {
			t.Errorf("what became of its events is not shown: %+v", shown)
		}
	}

	t.Log("a scoped reader's page goes past any number of hidden alerts")
	var hidden []*event.Event
	for range 1100 {
		hidden = append(hidden, eventOf(alertOn(3, "hidden", events[3])))
	}
	uncounted, unreadable := alertOn(5, "uncounted", events[12]), eventOf(alertOn(6, "unreadable"))
	uncounted.Count, unreadable.Detail = 2, nil
	f.Insert(t, append(hidden, eventOf(uncounted), unreadable)...)
	f.addScopedToken(t, "loans", "service:loans")
	if got := f.alertTitles(t, "loans", "limit=1"); got != "d a" {
		t.Errorf("within the scope: %q", got)
	}
	for role, warned := range map[token.Role]bool{token.Viewer: true, "loans": false} {
		if body := f.request(t, role, 200, "/alerts?limit=1"); strings.Contains(body, "cannot read") != warned {
			t.Errorf("%s gets %s", role, body)
		}
	}
}

func TestAcknowledging(t *testing.T) {
	f := newFixture(t, 1000)
	log, about := ledgertest.NewAt(t, string(f.Settings.Database.URL)), ledgertest.Event(time.March)
	a, b := alertOn(1, "a", about), alertOn(2, "b", about)
	log.Write(about, eventOf(a), eventOf(b))
	f.addScopedToken(t, "team", " service:odd")
	f.TakeOwnEvents(t)
	post := func(role token.Role, status int, of *alert.Alert, parameters, body string) string {
		return f.send(t, role, status, http.MethodPost, "/alerts/"+of.ID.String()+"/acknowledge"+parameters, body)
	}
	expect := func(role token.Role, of *alert.Alert, want string) {
		t.Helper()
		got := "open"
		if k := decoded[query.Alert](t, f.request(t, role, 200, "/alerts/"+of.ID.String())).Acknowledgement; k != nil {
			got = fmt.Sprintf("by %q: %q, pending %t, verified %t", k.By, k.Note, k.Pending, k.Verified)
		}
		if got != want {
			t.Errorf("%s sees %.200s, want %.200s", role, got, want)
		}
	}
	queued := func() []schemas.AuditEventV1 {
		return slices.DeleteFunc(f.TakeOwnEvents(t), func(e schemas.AuditEventV1) bool { return e.Action != alert.AcknowledgedAction })
	}

	note := strings.Repeat("済", maxNoteCharacters)
	for _, body := range []string{"note=x", `{"notes":"x"}`, `{"note":1}`, `{} {}`, `{"note":"\u0000"}`, "{\"note\":\"\xff\"}", `{"note":"x` + note + `"}`, strings.Repeat(" ", 1<<15)} {
		post(token.Admin, 400, a, "", body)
	}
	post(token.Admin, 400, a, "?note=x", `{"note":"y"}`)
	post(token.Auditor, 403, a, "", "")
	post(token.Admin, 404, alertOn(1, "unknown"), "", "")
	f.request(t, token.Admin, 405, "/alerts/"+a.ID.String()+"/acknowledge")
	expect(token.Viewer, a, "open")

	t.Log("of many requests at once, one counts, and all get its answer")
	answers := make([]string, 4)
	var requests sync.WaitGroup
	for i := range answers {
		requests.Go(func() { answers[i] = post(token.Admin, 200, a, "", `{"note":"`+note+`"}`) })
	}
	requests.Wait()
	first := queued()
	if answers = slices.Compact(append(answers, post(token.Admin, 200, a, "?note=again", ""))); len(answers) != 1 || len(first)+len(queued()) != 1 {
		t.Fatalf("%d different answers, and %d events", len(answers), len(first))
	}
	expect(token.Viewer, a, `by "admin": "`+note+`", pending true, verified false`)
	log.Write(asStored(&first[0]))
	expect(token.Viewer, a, `by "admin": "`+note+`", pending false, verified true`)
	if n := log.Count(`audit.acknowledgements WHERE queued IS NOT NULL`); n != 0 {
		t.Error("the note is kept outside its event")
	}

	t.Log("a scoped reader sees who and why only of those with the same scope")
	expect("team", a, `by "": "", pending false, verified true`)
	post("team", 200, b, "?note="+url.QueryEscape("a & b"), "")
	expect("team", b, `by "team": "a & b", pending true, verified false`)

	t.Log("a refill brings back a row that a restore has lost, and a later event does not replace it")
	second := queued()[0]
	log.Exec(`DELETE FROM audit.acknowledgements WHERE alert_id = $1`, b.ID)
	expect(token.Viewer, b, "open")
	log.Write(asStored(&second), asStored(alert.Acknowledgement(event.Actor{Type: token.TypeOwn, ID: "late"}, b.ID, nil)))
	expect("team", b, `by "team": "a & b", pending false, verified true`)

	t.Log("a forged row cannot borrow another's signature")
	log.Exec(`UPDATE audit.acknowledgements SET event_id = $1`, first[0].EventID)
	expect(token.Viewer, b, `by "": "", pending false, verified false`)
}

// scopedAlerts returns the alerts whose events are all in scope, newest first, and the others.
func (l *scopedLog) scopedAlerts() (visible, hidden []*alert.Alert) {
	for _, a := range slices.Backward(l.alerts) {
		if slices.ContainsFunc(l.events, func(e *event.Event) bool { return slices.Contains(a.Events, e.ID) && !l.scope.matches(e) }) {
			hidden = append(hidden, a)
		} else {
			visible = append(visible, a)
		}
	}
	return visible, hidden
}

// addAlerts stores alerts on one event and on two, each with an acknowledgement and the record of a read.
func (l *scopedLog) addAlerts(log *ledgertest.Log) {
	var own []*event.Event
	for i := range 10 {
		a := alertOn(1+i, fmt.Sprint("alert-", i), []*event.Event{l.events[i], l.events[17-i]}[:1+i%2]...)
		by := event.Actor{Type: token.TypeOwn, ID: "mark99x"}
		l.alerts, own = append(l.alerts, a), append(own, eventOf(a), asStored(event.Own(by, query.Viewed, query.AlertTarget, a.ID.String(), nil)),
			asStored(alert.Acknowledgement(by, a.ID, map[string]string{"note": "mark99x"})))
	}
	log.Write(own...)
}

func listsAlerts(l *scopedLog, _ string) {
	visible, _ := l.scopedAlerts()
	var want []string
	for _, a := range visible {
		want = append(want, a.Title)
	}
	l.get("/alerts") // which looks for what is given away
	l.tokens["scoped"] = l.secret
	l.expect("/alerts", "["+l.alertTitles(l.t, "scoped", "limit=2")+"]", fmt.Sprint(want))
}

// looksUpAlerts is the check of a route that names an alert.
func looksUpAlerts(method string) func(*scopedLog, string) {
	return func(l *scopedLog, path string) {
		at := func(id uuid.UUID) string { return l.ask(method, strings.Replace(path, "{alertId}", id.String(), 1)) }
		missing := at(uuid.New())
		l.expect(path, missing, "404 ")
		visible, hidden := l.scopedAlerts()
		l.expect(path, at(visible[0].ID), `200 {"alertId":"`+visible[0].ID.String())
		for _, a := range hidden {
			l.expect(path, at(a.ID), missing)
		}
	}
}
