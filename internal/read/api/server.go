// Package api serves the query API that openapi.yaml describes.
//
// Every request takes the steps of the handler in call.go: authenticate, authorise, read,
// record the read in the audit log, and only then respond.
package api

import (
	"context"
	_ "embed"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/time/rate"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/report"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

//go:embed openapi.yaml
var openAPIDocument []byte

const root = "/api/v1"

// route is one operation of openapi.yaml.
type route struct {
	method, path string
	role         token.Role
	// action is the audit action that records a success. It is empty if the response holds no
	// event or dead letter, or if serve records a change in its own transaction.
	action, targetType string
	parameters         []string
	serve              func(*call) (any, error)
}

func (s *Server) routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	filters := func(more ...string) []string { return slices.Concat(filterNames, more) }
	selection := []string{"recordId", "group", "reason", "topic", "from", "to", "q", "all"}
	listing := []string{"group", "reason", "topic", "from", "to", "q", "state", "limit", "cursor"}
	return []route{
		{get, "/me", token.Viewer, "", "API", nil, func(c *call) (any, error) { return c.principal, nil }},
		{get, "/events", token.Viewer, query.Searched, "EVENTS", filters("order", "limit", "cursor"), s.search},
		{get, "/events/{eventId}", token.Viewer, query.Viewed, "EVENT", []string{"service"}, s.event},
		{get, "/events/{eventId}/proof", token.Auditor, query.Proved, "EVENT", []string{"service"}, s.proof},
		{get, "/feed", token.Viewer, query.Searched, "EVENTS", filters("cursor", "start", "limit", "format"), s.feed},
		{get, "/counts", token.Viewer, query.Counted, "EVENTS", filters("bucket", "timeZone"), s.counts},
		{get, "/export", token.Auditor, query.Exported, "EVENTS", filters("order", "format", "columns"), s.export},
		{get, "/top", token.Viewer, query.Counted, "EVENTS", filters("by", "limit"), s.top},
		{get, "/evidence", token.Auditor, query.Proved, "EVENTS", filters(), s.evidence},
		{get, "/reports", token.Viewer, "", "API", nil, s.listReports},
		{get, reportPath, token.Auditor, query.Exported, "EVENTS", reportParameters, s.report},
		{get, "/catalog", token.Viewer, "", "API", nil, func(c *call) (any, error) { return s.readerFor(c).Catalog(c.ctx) }},
		{get, "/status", token.Viewer, "", "API", nil, s.status},
		{get, "/ledger/checkpoint", token.Viewer, "", "API", nil, s.checkpoint},
		{get, "/ledger/consistency", token.Viewer, "", "API", []string{"from", "to"}, s.consistency},
		{get, "/alerts", token.Viewer, query.Searched, query.AlertsTarget, []string{"rule", "severity", "from", "to", "acknowledged", "order", "limit", "cursor"}, s.listAlerts},
		{get, "/alerts/{alertId}", token.Viewer, query.Viewed, query.AlertTarget, nil, s.showAlert},
		{post, "/alerts/{alertId}/acknowledge", token.Admin, query.Viewed, query.AlertTarget, []string{"note"}, s.acknowledgeAlert},
		{get, "/dead-letters", token.Admin, query.LettersListed, "DEAD_LETTERS", listing, s.listLetters},
		{get, "/dead-letters/groups", token.Admin, query.LettersListed, "DEAD_LETTERS", listing, s.listLetterGroups},
		{get, "/dead-letters/{recordId}", token.Admin, query.LetterViewed, "DEAD_LETTER", nil, s.showLetter},
		{post, "/dead-letters/retry", token.Admin, "", "DEAD_LETTERS", selection, s.retryLetters},
		{post, "/dead-letters/discard", token.Admin, "", "DEAD_LETTERS", selection, s.discardLetters},
	}
}

// Server is the API of one process.
type Server struct {
	settings *config.Settings
	log      *slog.Logger
	// reads is the connection pool for readers' queries. control checks tokens and records
	// reads, and is a separate pool so that slow queries cannot delay those.
	reads, control *postgres.Store
	// tokens uses at most one of control's two connections, so the other is always free for
	// recording.
	tokens *token.Checker
	// issuer and kafka are nil unless they are configured.
	issuer  *token.Issuer
	kafka   *kgo.Client
	letters deadletter.Viewer
	keys    protect.Keys
	// ledgerKeys check the checkpoint behind a proof's status. There may be none.
	ledgerKeys ledger.Keys
	reports    *report.Library

	limiter    *rateLimiter
	rejections rejectionCounter
	exports    chan struct{}
	lagCache   lagCache
	requests   *prometheus.CounterVec
	warnings   rate.Sometimes
	// serving is read-locked by each request, so that Close can wait for them all.
	serving sync.RWMutex
}

// New returns a server that has not connected to anything yet. kafka may be nil, and
// /status then reports no consumer lag.
func New(ctx context.Context, settings *config.Settings, kafka *kgo.Client, m *monitor.Monitor) (s *Server, err error) {
	s = &Server{
		settings: settings, log: m.Log, kafka: kafka, issuer: token.NewIssuer(settings.API.OIDC),
		limiter: newRateLimiter(), exports: make(chan struct{}, settings.API.Exports), warnings: rate.Sometimes{Interval: 10 * time.Second},
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "auditsink_api_requests_total", Help: "Requests to the API, by the status of the answer.",
		}, []string{"status"}),
	}
	if s.keys, err = protect.LoadKeys(settings.Ingest.FieldKeys); err != nil {
		return nil, err
	}
	if s.reports, err = report.OpenLibrary(settings.Reports.Paths()); err != nil {
		return nil, err
	}
	m.Registry.MustRegister(s.requests)
	s.letters.Keys = s.keys
	s.letters.Decoder, s.letters.DecoderErr = connect.Decoder(settings)
	if s.reads, err = postgres.OpenPool(ctx, settings, settings.API.Connections); err != nil {
		return nil, err
	}
	if s.control, err = postgres.OpenPool(ctx, settings, 2); err != nil {
		s.reads.Close()
		return nil, err
	}
	s.loadLedgerKeys()
	s.tokens = token.NewChecker(s.control)
	return s, nil
}

// Mount adds everything under /api/ to mux.
func (s *Server) Mount(mux *http.ServeMux) {
	mux.HandleFunc("GET "+root+"/openapi.yaml", func(w http.ResponseWriter, r *http.Request) {
		setHeaders(w, r)
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(openAPIDocument)
	})
	// The patterns name no method, so that a request with the wrong one is authenticated and
	// recorded like any other refusal.
	for _, r := range s.routes() {
		mux.Handle(root+r.path, s.handler(r))
	}
	mux.Handle("/api/", s.handler(route{role: token.Viewer, targetType: "API"}))
}

// CheckSchema returns an error unless the database is reachable and has a schema that this
// version can serve.
func (s *Server) CheckSchema(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	return s.control.CheckSchema(ctx)
}

// Close waits for interrupted requests to record their failure, records the last
// rejections, and closes the pools. The HTTP server must be closed first.
func (s *Server) Close() {
	s.serving.Lock()
	defer s.serving.Unlock()
	s.recordRejections(context.Background())
	s.reads.Close()
	s.control.Close()
}

// warn logs at most one warning every ten seconds, because a client can make a failure
// occur as often as it likes.
func (s *Server) warn(message string, err error, more ...any) {
	s.warnings.Do(func() { s.log.Warn(message, append(more, "error", err.Error())...) })
}
