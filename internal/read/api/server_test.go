package api

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// fixture is a server in this process, with one stored event and a token for each role.
type fixture struct {
	*readtest.DB
	server  *Server
	http    *httptest.Server
	policy  *protect.Policy
	eventID string
	tokens  map[token.Role]string
}

func newFixture(t *testing.T, burst int) *fixture {
	f := &fixture{DB: readtest.New(t), tokens: map[token.Role]string{}}
	policy, keyFile := readtest.Policy(t)
	f.Settings.Ingest.FieldKeys, f.Settings.Kafka.InstanceID = []string{keyFile}, "test"
	f.Settings.API = config.API{Connections: 2, Exports: 1, QueryTimeout: time.Minute, ExportTimeout: time.Minute, WriteTimeout: time.Minute, Rate: 0.001, Burst: burst}
	var err error
	f.server, err = New(t.Context(), f.Settings, nil, monitor.New(slog.New(slog.DiscardHandler)))
	readtest.Must(t, err)
	t.Cleanup(f.server.Close)
	mux := http.NewServeMux()
	f.server.Mount(mux)
	f.http = httptest.NewServer(mux)
	t.Cleanup(f.http.Close)

	e := readtest.WithEmail(t, readtest.Event("a", readtest.Time("2026-03-01T10:00:00Z")), policy, "a@example.com")
	f.Insert(t, e)
	f.policy, f.eventID = policy, e.EventID
	for _, role := range []token.Role{token.Viewer, token.Auditor, token.Admin} {
		f.tokens[role], err = token.Create(t.Context(), f.Store, event.Operator("olga"), string(role), role, "", 0)
		readtest.Must(t, err)
	}
	f.TakeOwnEvents(t)
	return f
}

// request sends "PATH" or "METHOD PATH" with the token of a role, requires a status, and returns the body.
func (f *fixture) request(t *testing.T, role token.Role, status int, target string) string {
	t.Helper()
	method, path, found := strings.Cut(target, " ")
	if !found {
		method, path = http.MethodGet, target
	}
	return f.send(t, role, status, method, path, "")
}

// send is request with a body.
func (f *fixture) send(t *testing.T, role token.Role, status int, method, path, content string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, f.http.URL+root+path, strings.NewReader(content))
	readtest.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+f.tokens[role])
	response, err := f.http.Client().Do(request)
	readtest.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status {
		t.Errorf("%.100s as %q gave %d, want %d: %.200s %v", method+" "+path, role, response.StatusCode, status, body, err)
	}
	return string(body)
}

// records takes the recorded events, and returns each as its action and the named details.
func (f *fixture) records(t *testing.T, details ...string) string {
	t.Helper()
	var records []string
	for _, e := range f.TakeOwnEvents(t) {
		record := strings.TrimPrefix(e.Action, "AUDITSINK_")
		for _, key := range details {
			if value, _ := e.Detail.Get(key); value != "" {
				record += " " + value
			}
		}
		records = append(records, record)
	}
	return strings.Join(records, ", ")
}

func (f *fixture) expectRecords(t *testing.T, want string, details ...string) {
	t.Helper()
	if got := f.records(t, details...); got != want {
		t.Errorf("recorded %.300q, want %.300q", got, want)
	}
}

func TestRequests(t *testing.T) {
	f := newFixture(t, 1000)
	run := func(name string, test func(*testing.T)) {
		f.TakeOwnEvents(t)
		t.Run(name, test)
	}
	run("each route needs its role", func(t *testing.T) {
		for _, r := range f.server.routes() {
			target := r.method + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(r.path, f.eventID)
			f.request(t, "", 401, target)
			f.expectRecords(t, "")
			var tooLow []token.Role
			if strings.HasPrefix(r.path, "/dead-letters") || r.method == http.MethodPost {
				tooLow = []token.Role{token.Viewer, token.Auditor}
			} else if r.path == "/export" || r.path == "/evidence" || strings.HasSuffix(r.path, "/proof") {
				tooLow = []token.Role{token.Viewer}
			}
			for _, role := range tooLow {
				f.request(t, role, 403, target)
				f.expectRecords(t, "REQUEST_REFUSED 403", "status")
			}
		}
	})
	run("only auditors see encrypted fields, and that is recorded", func(t *testing.T) {
		for target, action := range map[string]string{"/events": "EVENTS_SEARCHED", "/events/" + f.eventID: "EVENT_VIEWED"} {
			if strings.Contains(f.request(t, token.Viewer, 200, target), "a@example.com") || !strings.Contains(f.request(t, token.Auditor, 200, target), "a@example.com") {
				t.Errorf("%s decrypts for the wrong role", target)
			}
			f.expectRecords(t, action+", "+action+" true", "decrypting")
		}
	})
	run("a bad parameter is named", func(t *testing.T) {
		for target, want := range map[string]string{
			"/events?from=yesterday": "from", "/events?from=2026-02-01&to=2026-01-01": "to", "/events?to=2026-01-01&to=2026-01-02": "to",
			"/events?limit=0": "limit", "/events?limit=1001": "limit", "/events?order=up": "order", "/events?own=no": "own",
			"/events?sourceID=a": "sourceID", "/events?action=": "action", "/events?service=%00": "service", "/events?service=%ff": "service",
			"/events?traceId=%zz": "traceId", "/events?eventId=%20": "eventId", "/events?entity=CUSTOMER": "entity",
			"/events?detail=email": "detail", "/events?attribute==x": "attribute", "/events?outcome=FAILED": "outcome", "/events?severity=loud": "severity",
			"/events?targetId=" + strings.Repeat("x", 9000): "targetId", "/events/%20": "eventId", "/events?cursor=abc": "cursor",
			"/counts?bucket=aeon": "bucket", "/counts?bucket=second&from=2026-03-01&to=2026-04-01": "bucket",
			"/counts?timeZone=Mars": "timeZone", "/counts?timeZone=Local": "timeZone", "/export?format=xls": "format", "/export?limit=1": "limit",
			"/dead-letters?state=lost": "state", "/dead-letters/7": "recordId", "POST /dead-letters/discard": "recordId",
			"POST /dead-letters/retry?all=false": "recordId", "POST /dead-letters/retry?all=yes": "all", "POST /dead-letters/retry?recordId=commands/0/1": "recordId",
		} {
			var got struct{ Error, Parameter string }
			readtest.Must(t, json.Unmarshal([]byte(f.request(t, token.Admin, 400, target)), &got))
			if got.Parameter != want || !strings.HasPrefix(got.Error, want+": ") {
				t.Errorf("%.50s gave %+v", target, got)
			}
			f.expectRecords(t, "REQUEST_REFUSED")
		}
	})
	run("the value of an unknown parameter is not recorded", func(t *testing.T) {
		f.request(t, token.Viewer, 400, "/events?action=VIEWED&access_token="+f.tokens[token.Admin])
		f.expectRecords(t, "REQUEST_REFUSED access_token=&action=VIEWED", "filter")
	})
	run("a sealed dead letter stays closed, and can be triaged", func(t *testing.T) {
		id := uuid.New()
		f.InsertLetter(t, &event.DeadLetter{
			Coordinates: event.Coordinates{RecordID: id}, State: event.StateWaiting, Kept: f.policy.Keys.Sealed(id, &kgo.Record{Value: []byte("a@example.com")}),
		})
		if body := f.request(t, token.Admin, 200, "/dead-letters/"+id.String()); !strings.Contains(body, "it is sealed") || strings.Contains(body, "a@example.com") {
			t.Errorf("got %s", body)
		}
		f.request(t, token.Admin, 404, "/dead-letters/"+f.eventID)
		f.request(t, token.Admin, 405, "/dead-letters/discard?all=true")
		f.request(t, token.Admin, 200, "POST /dead-letters/discard?all=true")
		f.request(t, token.Admin, 200, "POST /dead-letters/retry?recordId="+id.String())
		f.expectRecords(t, "DEAD_LETTER_VIEWED, REQUEST_REFUSED, REQUEST_REFUSED, DEAD_LETTERS_DISCARDED 1, DEAD_LETTERS_RETRIED 1", "count", "decrypting")
	})
	run("a failure is recorded as the read that it was, and its cause is not sent", func(t *testing.T) {
		f.Exec(t, `ALTER TABLE audit.actions RENAME TO moved`)
		defer f.Exec(t, `ALTER TABLE audit.moved RENAME TO actions`)
		if body := f.request(t, token.Auditor, 503, "/export"); strings.Contains(body, "actions") {
			t.Errorf("got %s", body)
		}
		f.expectRecords(t, "EVENTS_EXPORTED 503", "status")
	})
	run("nothing is sent that cannot be recorded", func(t *testing.T) {
		f.Exec(t, `ALTER TABLE audit.outbox ADD CHECK (false) NOT VALID`)
		for _, target := range []string{"/events", "/events/" + f.eventID, "/counts", "/export", "/export?format=jsonl&targetId=nobody", "/dead-letters"} {
			if body := f.request(t, token.Admin, 503, target); !strings.Contains(body, "could not be recorded") {
				t.Errorf("%s gave %s", target, body)
			}
		}
	})
}

func TestRejectedRequestsAreOnlySummarised(t *testing.T) {
	f := newFixture(t, 2)
	for _, status := range []int{200, 200, 429, 429, 429} {
		f.request(t, token.Viewer, status, "/events")
	}
	f.request(t, token.Auditor, 200, "/me") // each token has its own limit
	f.request(t, "", 401, "/events")
	f.expectRecords(t, "EVENTS_SEARCHED, EVENTS_SEARCHED")

	readtest.Must(t, token.Revoke(t.Context(), f.Store, event.Operator("olga"), "admin"))
	for range noAccessBurst + 1 {
		f.request(t, token.Admin, 401, "/events")
	}
	f.expectRecords(t, "TOKEN_REVOKED"+strings.Repeat(", REQUEST_REFUSED", noAccessBurst))

	// Counts that could not be recorded are kept for the next summary.
	f.Exec(t, `ALTER TABLE audit.outbox ADD CONSTRAINT closed CHECK (false)`)
	f.server.recordRejections(t.Context())
	f.Exec(t, `ALTER TABLE audit.outbox DROP CONSTRAINT closed`)
	if !f.server.recordRejections(t.Context()) || f.server.recordRejections(t.Context()) {
		t.Error("want exactly one summary")
	}
	f.expectRecords(t, "REQUESTS_TURNED_AWAY 2 3 viewer,admin", "unauthenticated", "rateLimited", "tokens")
}
