package notify

import (
	"encoding/base64"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"github.com/prometheus/client_golang/prometheus"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var (
	secret    = secretPrefix + base64.StdEncoding.EncodeToString([]byte(strings.Repeat("old", 11)))
	newSecret = secretPrefix + base64.StdEncoding.EncodeToString([]byte(strings.Repeat("new", 11)))
)

// secretPath stands for the part of a URL that grants access.
const secretPath = "/T000/hush"

type request struct {
	header http.Header
	body   []byte
}

func (r request) signedWith(secret string) bool {
	verifier, err := standardwebhooks.NewWebhook(secret)
	return err == nil && verifier.Verify(r.body, r.header) == nil
}

// endpoint is a receiver on loopback that keeps its requests.
type endpoint struct {
	*httptest.Server
	mu       sync.Mutex
	requests []request
}

// listen starts an endpoint. With no handler it accepts everything.
func listen(t *testing.T, answer http.HandlerFunc) *endpoint {
	e := new(endpoint)
	e.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		e.mu.Lock()
		e.requests = append(e.requests, request{r.Header, body})
		e.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	t.Cleanup(e.Close)
	return e
}

func (e *endpoint) line(name string) string {
	return name + " " + e.URL + secretPath + " secret=" + secret
}

// take returns the requests since the last call, which must be for just these alerts, in this order.
func (e *endpoint) take(t *testing.T, want ...*event.Event) []request {
	t.Helper()
	e.mu.Lock()
	defer e.mu.Unlock()
	requests := e.requests
	e.requests = nil
	if !slices.EqualFunc(requests, want, func(r request, e *event.Event) bool { return r.header.Get("webhook-id") == e.EventID }) {
		t.Fatalf("got %d requests, want %d others: %s", len(requests), len(want), requests)
	}
	return requests
}

// testLog is a signed log, with the means to run senders on it.
type testLog struct {
	*lifecycletest.Log
	t *testing.T
}

func newLog(t *testing.T) testLog { return testLog{lifecycletest.New(t), t} }

func settings(lines ...string) (s config.Webhooks) {
	for _, line := range lines {
		s.Receivers = append(s.Receivers, config.Hidden(line))
	}
	return s
}

// start returns the first sender of a new instance.
func (l testLog) start(s config.Webhooks) *sender {
	senders, err := newSenders(s, l.Store, monitor.New(slog.New(slog.DiscardHandler)))
	l.Must(err)
	return senders[0]
}

func (l testLog) round(s *sender) error {
	_, err := s.round(l.t.Context())
	return err
}

// skipWaits moves the clock past every back-off and lease.
func (l testLog) skipWaits() {
	l.Exec(`UPDATE audit.deliveries SET due_at = due_at - interval '1 hour'; UPDATE audit.receivers SET free_at = now()`)
}

// newAlert returns an alert's event as ingestion has it, once those keys' signatures are checked.
func newAlert(signers ...string) *event.Event {
	cause := uuid.New()
	a := alert.Alert{ID: alert.NewID("failed-logins", cause.String()), Rule: "failed-logins", Kind: "count", Severity: "warning",
		Title: "Five failed logins", First: event.Now(), Last: event.Now(), Count: 5, Events: []uuid.UUID{cause}}
	e := &event.Event{ID: a.ID, AuditEventV1: *a.Event(event.Actor{Type: "INSTANCE", ID: "test"})}
	e.IngestedAt, e.KafkaTopic, e.Origin = event.Now(), "internal", schemas.OriginAuditsink
	event.MarkSigners(&e.AuditEventV1, signers)
	return e
}

// fire stores a genuine alert.
func (l testLog) fire() *event.Event {
	e := newAlert("auditsink")
	l.WriteUnsealed(e)
	return e
}

// value reads a gauge or a counter.
func value(metric prometheus.Collector) float64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metric)
	families, _ := registry.Gather()
	series := families[0].GetMetric()[0]
	return series.GetGauge().GetValue() + series.GetCounter().GetValue()
}
