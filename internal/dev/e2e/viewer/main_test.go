//go:build realkafka

// Package viewer_test drives the viewer in Chromium, against the real binary.
package viewer_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	markup    = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>&amp;監査ログ`
	generated = 900
	// oneCustomer finds the 120 events of cust-1, which are a minute apart from noon UTC on one day.
	oneCustomer = "?sourceType=CUSTOMER&sourceId=cust-1"
)

// suite is one deployment and one browser, with a proxy between them for faults.
type suite struct {
	*tab
	d                                *rig.Deployment
	key, catalog                     string
	viewer, auditor, admin           string
	noon                             time.Time
	marked, amended, voided, altered string // event ids

	reads atomic.Int64
	fault atomic.Pointer[fault]
	real  http.Handler
}

// fault answers the requests for one path of the API.
type fault struct {
	path   string
	answer http.HandlerFunc
}

func (s *suite) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path, api := strings.CutPrefix(r.URL.Path, "/api/v1/")
	if api {
		s.reads.Add(1)
	}
	if f := s.fault.Load(); f != nil && f.path == path {
		f.answer(w, r)
		return
	}
	s.real.ServeHTTP(w, r)
}

func TestViewer(t *testing.T) {
	s := &suite{d: rig.New(t, rig.Config{Partitions: 2}), key: filepath.Join(t.TempDir(), "key")}
	s.d.Run("keygen", s.key)
	s.catalog = filepath.Join(t.TempDir(), "extra.yaml")
	s.defineAction("LOAN_PAUSED")
	addr := s.d.Start("--signing-key-file", s.key, "--catalog", "bank,"+s.catalog).Addr()
	s.real = &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: addr}) },
		// The viewer abandons requests by design.
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	s.fillLog(t.Context())
	proxy := httptest.NewServer(s)
	t.Cleanup(proxy.Close)
	s.tab = newTab(t, proxy.URL)

	for _, c := range []struct {
		name string
		run  func(*suite)
	}{
		{"signing in and out", signingInAndOut},
		{"filters live in the address", filtersLiveInTheAddress},
		{"filters mean what was typed", filtersMeanWhatWasTyped},
		{"released addresses become expressions", releasedAddressesBecomeExpressions},
		{"the box suggests", theBoxSuggests},
		{"top values narrow", topValuesNarrow},
		{"picking days", pickingDays},
		{"an id offers its timeline", anIDOffersItsTimeline},
		{"following", following},
		{"the ledger's state", theLedgersState},
		{"evidence and columns", evidenceAndColumns},
		{"paging and timelines", pagingAndTimelines},
		{"the histogram narrows", theHistogramNarrows},
		{"by keyboard", byKeyboard},
		{"markup stays text", markupStaysText},
		{"unseen characters are spelled out", unseenCharactersAreSpelledOut},
		{"proofs and amendments", proofsAndAmendments},
		{"decrypted values are no links", decryptedValuesAreNoLinks},
		{"an actor's id alone is a link", anActorsIDAloneIsALink},
		{"a new text field is shown", aNewTextFieldIsShown},
		{"a redacted attribute says so", aRedactedAttributeSaysSo},
		{"only a whole export is saved", onlyAWholeExportIsSaved},
		{"controls follow the role", controlsFollowTheRole},
		{"empty and error states", emptyAndErrorStates},
		{"what retention dropped is pointed out", whatRetentionDroppedIsPointedOut},
		{"a slow answer is dropped", aSlowAnswerIsDropped},
		{"a narrow window", aNarrowWindow},
		{"alerts", alerts},
		{"dead letters", deadLetters},
		{"a fix and a retry clear a group", aFixAndARetryClearAGroup},
	} {
		t.Run(c.name, func(t *testing.T) {
			s.T = t
			defer s.wantQuiet()
			defer s.fault.Store(nil)
			s.window(1280, 860, "light")
			c.run(s)
		})
	}
}

func (s *suite) fillLog(ctx context.Context) {
	d := s.d
	for role, token := range map[string]*string{"viewer": &s.viewer, "auditor": &s.auditor, "admin": &s.admin} {
		*token = strings.TrimSpace(d.Run("token", "create", "--name", "demo-"+role, "--role", role))
	}
	d.Run("produce", "--generate", fmt.Sprint(generated*2/3), "--targets", "100", "--span", "160h", "--seed", "1", "--until", time.Now().Format(time.RFC3339))
	d.Run("produce", "--generate", fmt.Sprint(generated/3), "--targets", "100", "--span", "40h", "--seed", "6", "--until", time.Now().Format(time.RFC3339))

	s.noon = time.Now().UTC().Truncate(24*time.Hour).AddDate(0, 0, -10).Add(12 * time.Hour)
	var records []rig.Record
	var ids []string
	for i := range 120 {
		c := rig.Viewed(fmt.Sprint("acc-", i%3))
		c.Time, c.Detail = s.noon.Add(time.Duration(i)*time.Minute), checker.Map{"email": "ada@example.com", "name": "Ada"}
		records, ids = append(records, d.Command(c)), append(ids, c.ID)
	}
	s.amended, s.voided = ids[119], ids[118]

	c := rig.Viewed("target" + markup)
	c.ID, c.Time, c.Action, c.Outcome = "id"+markup, s.noon.Add(-time.Hour), "CHANGE_REJECTED", "FAILURE"
	c.SourceType, c.SourceID, c.Service, c.ResultCode = "BANK_USER", "source\u202e"+markup, "service"+markup, "code"+markup
	c.Message, c.TraceID, c.SpanID = "message"+markup+strings.Repeat("W", 300), "trace"+markup, "span"+markup
	c.SourceMeta, c.TargetMeta = checker.Map{"ROLE": "role" + markup}, checker.Map{"CUSTOMER_ID": "owner" + markup}
	c.Detail = checker.Map{"change.ticketId": "ticket" + markup, "key" + markup: "value" + markup}
	unknown := rig.Viewed("acc-1")
	unknown.Action = "VEIWED"
	d.Send(append(records, d.Command(c), d.Command(unknown), rig.Record{Key: []byte("key" + markup), Value: []byte("value" + markup)}.Header("name"+markup, "header"+markup))...)
	d.Drain()
	s.marked = rig.Value[string](d, `SELECT event_id::text FROM audit.events WHERE service = $1`, c.Service)

	d.Run("redact", "--event", s.amended, "--field", "detail.email", "--reason", "erasure"+markup, "--operator", "privacy-desk")
	d.Run("redact", "--event", s.amended, "--field", "detail.name", "--replace-with", "Eva", "--reason", "a typo")
	d.Run("void", "--event", s.voided, "--reason", "sent by a test system")

	// An event in a batch of its own, which the database's owner then changes.
	c = rig.Viewed("acc-altered")
	c.SourceID, c.Time, s.altered = "cust-2", s.noon, c.ID
	d.Send(d.Command(c))
	d.Drain()
	_, err := d.DB.Exec(ctx, fmt.Sprintf(`SET LOCAL session_replication_role = replica;
		UPDATE audit.events SET source_id = 'cust-3' WHERE event_id = '%s'`, s.altered))
	d.Must(err)
}
