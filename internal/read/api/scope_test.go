package api

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.yaml.in/yaml/v3"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// expression is a search, with what it means in Go.
type expression struct {
	text    string
	matches func(*event.Event) bool
}

func ofService(name string) expression {
	return expression{"service:" + name, func(e *event.Event) bool { return e.Service == name }}
}

func (a expression) not() expression {
	return expression{"-(" + a.text + ")", func(e *event.Event) bool { return !a.matches(e) }}
}

// or has no parentheses, so that a scope and a search that were joined as text would let events out.
func (a expression) or(b expression) expression {
	return expression{a.text + " OR " + b.text, func(e *event.Event) bool { return a.matches(e) || b.matches(e) }}
}

func (a expression) and(b expression) expression {
	return expression{"(" + a.text + ") (" + b.text + ")", func(e *event.Event) bool { return a.matches(e) && b.matches(e) }}
}

var (
	everything = expression{"", func(*event.Event) bool { return true }}
	terms      = []expression{
		ofService("loans"), ofService("cards"),
		{"outcome:FAILURE", func(e *event.Event) bool { return e.Outcome == schemas.OutcomeFailure }},
		{"action:login", func(e *event.Event) bool { return e.Action == "LOGGED_IN" }},
		{"urgent", func(e *event.Event) bool { return strings.Contains(e.Message, "Urgent") }},
		{"detail.amount>1000", func(e *event.Event) bool { amount, _ := e.Detail.Get("amount"); return amount == "2000" }},
		{"from:2026-03-01", func(e *event.Event) bool { return e.EventTime.Month() >= time.March }},
	}
)

// scopedLog is a sealed log in which each event has a mark of its own in all its texts, and a
// dead letter with the same command. It is read with one scope at a time.
type scopedLog struct {
	*fixture
	t      *testing.T
	random *rand.Rand
	events []*event.Event
	// voided is one of the events, and voiding is the own event that records that.
	voided, voiding *event.Event
	letters         map[*event.Event]string
	alerts          []*alert.Alert
	scope           expression
	secret          string
}

var marks = regexp.MustCompile(`mark\d\dx`)

func markOf(e *event.Event) string { return e.Source.ID }

func newScopedLog(t *testing.T) *scopedLog {
	l := &scopedLog{fixture: newFixture(t, 100_000), t: t, random: rand.New(rand.NewPCG(15, 1)), letters: map[*event.Event]string{}}
	l.Exec(t, `DELETE FROM audit.events`) // the fixture's is not in the ledger
	readtest.SaveCatalog(t, l.Store)
	log := ledgertest.NewAt(t, string(l.Settings.Database.URL))
	pick := func(values ...string) string { return values[l.random.IntN(len(values))] }
	for i := range 18 {
		e, mark := ledgertest.Event(time.February+time.Month(l.random.IntN(2))), fmt.Sprintf("mark%02dx", i)
		e.Source.ID, e.Target.ID, e.TraceID, e.Message = mark, mark, mark, pick("Urgent ", "Calm ")+mark
		e.Action, e.Outcome, e.KafkaOffset = pick("VIEWED", "LOGGED_IN"), pick("", schemas.OutcomeFailure, schemas.OutcomeSuccess), int64(i)
		e.Detail = schemas.Attributes{{Key: "amount", Value: pick("5", "2000")}, {Key: "note", Value: mark}}
		// Three services share a producer's id, and one producer has used another event's own id.
		producersID := mark
		if i < 3 {
			producersID = "order-1"
		} else if i == 3 {
			producersID = l.events[1].EventID
		}
		l.events = append(l.events, readtest.WithProducersID(e, []string{"loans", "cards", "hr"}[i%3], producersID))
		command, err := json.Marshal(protect.Command{Version: 1, Fields: e.AuditEventV1})
		readtest.Must(t, err)
		l.letters[e] = l.addLetter(int64(i), mark, event.Kept{Form: event.FormProtected, Value: command})
	}
	l.addLetter(99, "mark99x", event.Kept{Form: event.FormOriginal, Value: []byte("mark99x does not decode, and is in no scope")})
	for batch := range slices.Chunk(l.events, 7) {
		log.Write(batch...)
	}
	l.voided, l.voiding = l.events[6], ledgertest.Event(time.March)
	log.Amend(l.voided, event.Order{Void: true})
	own := l.voiding
	own.ID = ledgertest.Column[uuid.UUID](log, `SELECT amended_by FROM audit.amendments`)[0]
	own.EventID, own.Origin, own.Service, own.Source.ID = own.ID.String(), schemas.OriginAuditsink, event.OwnService, "mark50x"
	own.Target.ID, own.Detail = "mark50x", schemas.Attributes{{Key: "reason", Value: "mark50x"}}
	order := ledger.Summary{Version: 1, Ledger: log.ID, Event: own.ID, Action: event.OwnPrefix + "EVENT_VOIDED", SourceID: own.Source.ID}
	log.Enqueue(ledger.Statement{Order: &ledger.Order{Summary: order.Text()}}, log.Key)
	log.Write(own)
	l.events = append(l.events, own)
	l.addAlerts(log)
	log.Seal()
	return l
}

func (l *scopedLog) addLetter(offset int64, mark string, kept event.Kept) string {
	d := &event.DeadLetter{RefusedAt: event.Now(), Reason: schemas.ReasonUnknownAction, Message: mark, State: event.StateWaiting, Kept: kept}
	d.RecordID, d.Topic, d.Offset = uuid.New(), "commands", offset
	l.InsertLetter(l.t, d)
	return d.RecordID.String()
}

func (l *scopedLog) someExpression() expression {
	a, b := terms[l.random.IntN(len(terms))], terms[l.random.IntN(len(terms))]
	return []expression{a.not(), a.or(b), a.or(b.not()), a.and(b.not())}[l.random.IntN(4)]
}

func (l *scopedLog) use(scope expression) {
	secret, err := token.Create(l.t.Context(), l.Store, event.Operator("olga"), uuid.NewString(), token.Admin, scope.text, 0)
	readtest.Must(l.t, err)
	l.scope, l.secret = scope, secret
}

// visible returns the events in scope that a search matches.
func (l *scopedLog) visible(search expression) []*event.Event {
	return slices.DeleteFunc(slices.Clone(l.events), func(e *event.Event) bool { return !l.scope.matches(e) || !search.matches(e) })
}

func (l *scopedLog) visibleLetters() []*event.Event {
	return slices.DeleteFunc(l.visible(everything), func(e *event.Event) bool { return l.letters[e] == "" })
}

var requestID = regexp.MustCompile(`"requestId":"[^"]*"`)

// ask returns the status and the body of an answer, and fails if that or its header has anything of an event
// outside the scope.
func (l *scopedLog) ask(method, target string) string {
	l.t.Helper()
	request, err := http.NewRequestWithContext(l.t.Context(), method, l.http.URL+root+target, nil)
	readtest.Must(l.t, err)
	request.Header.Set("Authorization", "Bearer "+l.secret)
	response, err := l.http.Client().Do(request)
	readtest.Must(l.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	readtest.Must(l.t, err)
	all, hidden := fmt.Sprint(response.Header, string(body)), []string{"mark99x"}
	for _, e := range l.events {
		// The id of a voiding is part of the voided event's history, and a producer's id is part of its event.
		quotes := func(by *event.Event) bool { return by.OriginalEventID == e.EventID || by == l.voided && e == l.voiding }
		if !l.scope.matches(e) {
			if hidden = append(hidden, markOf(e), l.letters[e]); !slices.ContainsFunc(l.visible(everything), quotes) {
				hidden = append(hidden, e.EventID)
			}
		}
	}
	_, hiddenAlerts := l.scopedAlerts()
	for _, a := range hiddenAlerts {
		hidden = append(hidden, a.ID.String())
	}
	for _, text := range hidden {
		if text != "" && strings.Contains(all, text) {
			l.t.Errorf("within %s, %s gives away %s", l.scope.text, target, text)
		}
	}
	return fmt.Sprint(response.StatusCode, " ", requestID.ReplaceAllString(string(body), ""))
}

func (l *scopedLog) get(target string) string { l.t.Helper(); return l.ask(http.MethodGet, target) }

func (l *scopedLog) expect(target, answer, want string) {
	l.t.Helper()
	if !strings.Contains(answer, want) {
		l.t.Errorf("within %s, %s gives %.300s, want %s", l.scope.text, target, answer, want)
	}
}

// expectEvents requires an answer to have the marks of just these events.
func (l *scopedLog) expectEvents(target, answer string, events ...*event.Event) {
	l.t.Helper()
	var want []string
	for _, e := range events {
		want = append(want, markOf(e))
	}
	slices.Sort(want)
	if got := slices.Compact(slices.Sorted(slices.Values(marks.FindAllString(answer, -1)))); !slices.Equal(got, want) || len(want) > 0 && answer[:3] != "200" {
		l.t.Errorf("within %s, %s gives %v, want %v: %.200s", l.scope.text, target, got, want, answer)
	}
}

// searches calls check with the parameters of some searches, and the events that each must give.
func (l *scopedLog) searches(check func(parameters string, want []*event.Event)) {
	check("", l.visible(everything))
	for _, search := range []expression{l.scope.not().or(terms[2]), l.someExpression()} {
		check("q="+url.QueryEscape(search.text), l.visible(search))
	}
	check("service=cards&to=2026-02-20", l.visible(ofService("cards").and(terms[6].not())))
}

var nextCursor = regexp.MustCompile(`"nextCursor":"([^"]+)"`)

// lists is the check of a route that gives events, in pages or at once.
func lists(parameters string) func(*scopedLog, string) {
	return func(l *scopedLog, path string) {
		l.searches(func(search string, want []*event.Event) {
			target := path + "?" + parameters + "&" + search
			page := l.get(target)
			all := page
			for nextCursor.MatchString(page) && marks.MatchString(page) {
				page = l.get(target + "&cursor=" + nextCursor.FindStringSubmatch(page)[1])
				all += page
			}
			l.expectEvents(target, all, want...)
		})
	}
}

// looksUp is the check of a route that gives one event.
func looksUp(l *scopedLog, path string) {
	at := func(id string) string { return strings.Replace(path, "{eventId}", id, 1) }
	missing := l.get(at(uuid.NewString()))
	l.expect(path, missing, "404 ")
	for _, id := range []string{"order-1", "mark04x", l.events[1].EventID, l.events[5].EventID, l.voided.EventID, l.voiding.EventID} {
		named := l.visible(expression{matches: func(e *event.Event) bool { return e.EventID == id }})
		if len(named) == 0 {
			named = l.visible(expression{matches: func(e *event.Event) bool { return e.OriginalEventID == id }})
		}
		switch answer := l.get(at(id)); {
		case len(named) == 0:
			l.expect(at(id), answer, missing)
		case len(named) > 1:
			l.expect(at(id), answer, fmt.Sprintf("must say which is meant, since %d events", len(named)))
		case named[0] == l.voided && l.scope.matches(l.voiding) && path == "/events/{eventId}":
			l.expectEvents(at(id), answer, l.voided, l.voiding)
		default:
			l.expectEvents(at(id), answer, named[0])
		}
	}
	if !l.scope.matches(l.events[1]) {
		l.expect(path, l.get(at("order-1")+"?service=cards"), missing)
	}
}

// triages is the check of a route that changes dead letters.
func triages(l *scopedLog, path string) {
	for _, parameters := range []string{"all=true", "recordId=" + strings.Join(slices.Collect(maps.Values(l.letters)), "&recordId=")} {
		answer := l.ask(http.MethodPost, path+"?"+parameters)
		l.expect(path, answer, fmt.Sprintf(`200 {"count":%d`, len(l.visibleLetters())))
		changed := readtest.Column[string](l.t, l.DB, `UPDATE audit.dead_letters SET state = 'waiting' WHERE state <> 'waiting' RETURNING message`)
		l.expectEvents(path, "200"+strings.Join(changed, " "), l.visibleLetters()...)
	}
}

// says is the check of a route that has nothing of any event.
func says(parameters, want string) func(*scopedLog, string) {
	return func(l *scopedLog, path string) {
		answer := l.get(path + parameters)
		l.expectEvents(path, answer)
		l.expect(path, answer, want)
	}
}

// scopeChecks says for each route what a reader with a scope must get from it.
var scopeChecks = map[string]func(l *scopedLog, path string){
	"/events": lists("limit=6"), "/feed": lists("limit=6"), "/export": lists("format=csv"), "/evidence": lists(""),
	"/events/{eventId}": looksUp, "/events/{eventId}/proof": looksUp,
	"/counts": func(l *scopedLog, path string) {
		l.searches(func(search string, want []*event.Event) {
			answer := l.get(path + "?bucket=month&" + search)
			l.expect(path+"?"+search, answer, fmt.Sprintf(`"total":%d,`, len(want)))
			if inFebruary := slices.ContainsFunc(want, terms[6].not().matches); strings.Contains(answer, "2026-02-01") != inFebruary {
				l.t.Errorf("within %s, the buckets of %s span other events: %s", l.scope.text, search, answer)
			}
		})
	},
	"/top": func(l *scopedLog, path string) {
		lists("by=sourceId&limit=100")(l, path)
		l.expect(path, l.get(path+"?by=service"), fmt.Sprintf(`"total":%d,`, len(l.visible(everything))))
	},

	"/dead-letters": func(l *scopedLog, path string) {
		answer := l.get(path)
		if l.expectEvents(path, answer, l.visibleLetters()...); len(l.visibleLetters()) > 0 {
			l.expect(path, answer, fmt.Sprintf(`"count":%d}`, len(l.visibleLetters())))
		}
	},
	"/dead-letters/groups": func(l *scopedLog, path string) { l.expectEvents(path, l.get(path), l.visibleLetters()...) },
	"/dead-letters/{recordId}": func(l *scopedLog, _ string) {
		missing := l.get("/dead-letters/" + uuid.NewString())
		for _, e := range l.events[:3] {
			if target := "/dead-letters/" + l.letters[e]; l.scope.matches(e) {
				l.expect(target, l.get(target), markOf(e))
			} else {
				l.expect(target, l.get(target), missing)
			}
		}
	},
	"/dead-letters/retry": triages, "/dead-letters/discard": triages,

	"/alerts": listsAlerts, "/alerts/{alertId}": looksUpAlerts(http.MethodGet), "/alerts/{alertId}/acknowledge": looksUpAlerts(http.MethodPost),

	"/me": func(l *scopedLog, path string) {
		var me token.Principal
		if err := json.Unmarshal([]byte(l.get(path)[4:]), &me); err != nil || me.Scope != l.scope.text {
			l.t.Errorf("within %s, the reader is %+v: %v", l.scope.text, me, err)
		}
	},
	"/reports": says("", `"name":"changes"`), reportPath: reportsWithinScope,
	"/status":  says("", `"partitions":[],"deadLetters":[]`),
	"/catalog": says("", "LOGGED_IN"), "/openapi.yaml": says("", "openapi: "),
	"/ledger/checkpoint": says("", `"checkpoint":`), "/ledger/consistency": says("?from=1", `"proof":`),
}

func TestAScopeBindsEveryRoute(t *testing.T) {
	var document struct{ Paths map[string]map[string]any }
	readtest.Must(t, yaml.Unmarshal(openAPIDocument, &document))
	paths := slices.Sorted(maps.Keys(document.Paths))
	for _, path := range slices.Concat(paths, scopedPaths) {
		if scopeChecks[path] == nil || len(document.Paths[path]) > 1 {
			t.Fatalf("%s needs an entry in scopeChecks that says what a reader with a scope gets from each of its operations", path)
		}
	}
	l := newScopedLog(t)
	for _, scope := range []expression{ofService("loans"), ofService("cards").not(), terms[6].and(terms[2].not()), l.someExpression(), l.someExpression()} {
		if l.use(scope); len(l.visible(everything)) == 0 || len(l.visible(everything)) == len(l.events) {
			t.Fatalf("the scope %s divides nothing", scope.text)
		}
		l.TakeOwnEvents(t)
		for _, path := range paths {
			scopeChecks[path](l, path)
		}
		for _, e := range l.TakeOwnEvents(t) {
			if recorded, _ := e.Detail.Get("scope"); recorded != scope.text {
				t.Fatalf("within %s, %s is recorded with the scope %q", scope.text, e.Action, recorded)
			}
		}
	}

	t.Log("a route that nobody has bound refuses")
	l.http.Config.Handler.(*http.ServeMux).Handle(root+"/new", l.server.handler(route{
		method: http.MethodGet, path: "/new", role: token.Viewer, targetType: "API", serve: func(*call) (any, error) { return "mark99x", nil },
	}))
	l.expect("/new", l.get("/new"), "403 ")

	t.Log("a scope that cannot be resolved gives nothing")
	for _, text := range []string{"retiredAlias:x", " ", "service:loans OR", "from:1d"} {
		l.use(expression{text, everything.not().matches})
		for _, path := range []string{"/me", "/events", "/dead-letters"} {
			l.expect(path, l.get(path), `403 {"error":"the token's scope is not valid`)
		}
	}
}
