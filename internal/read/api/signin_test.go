package api

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/dev/testenv/issuertest"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

// serverOfIssuer has no database, which a JWT's check does not need.
func serverOfIssuer(o config.OIDC) (*Server, *bytes.Buffer) {
	log := new(bytes.Buffer)
	return &Server{
		settings: &config.Settings{API: config.API{OIDC: o, Rate: 1, Burst: 1}}, log: slog.New(slog.NewJSONHandler(log, nil)), issuer: token.NewIssuer(o),
		limiter: newRateLimiter(), requests: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "requests"}, []string{"status"}),
	}, log
}

func TestRefusalsAreLoggedSparinglyAndWithoutTheToken(t *testing.T) {
	mock := issuertest.New(t, nil)
	s, log := serverOfIssuer(config.OIDC{Issuer: mock.URL, Audience: issuertest.Audience, RolesClaim: "roles"})
	present := func(jwt string) {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		r.Header.Set("Authorization", "Bearer "+jwt)
		if p := s.authenticate(&call{ctx: t.Context(), r: r, access: query.Access{SourceMeta: map[string]string{}}}); p != nil && !strings.HasPrefix(p.text, "send a valid token") {
			t.Errorf("the client is told %q", p.text)
		}
		if strings.Contains(log.String(), jwt[strings.LastIndex(jwt, ".")+1:]) {
			t.Errorf("the log has the token: %s", log)
		}
	}
	for range 1000 {
		present("a-mistyped-password")
	}
	present(mock.Sign(issuertest.Object{"iss": "\n\x1b[2J\u202e" + strings.Repeat("x", 9000)}))
	present(mock.Sign(issuertest.Object{"roles": []string{"clerk"}}))
	text := log.String()
	if n := strings.Count(text, "nor a JWT"); n < refusalBurst || n > 2*refusalBurst || len(text) > 4000 || strings.ContainsAny(text, "\x1b\u202e") ||
		!strings.Contains(text, "from another issuer") || !strings.Contains(text, "gives no role") || !strings.Contains(text, "clerk") {
		t.Errorf("the log is %s", text)
	}
}

func TestTheSignInRoutes(t *testing.T) {
	mock := issuertest.New(t, nil)
	var mux *http.ServeMux
	mount := func(o config.OIDC) {
		s, _ := serverOfIssuer(o)
		mux = http.NewServeMux()
		s.MountSignIn(mux)
	}
	send := func(target, form string) *httptest.ResponseRecorder {
		method, path, _ := strings.Cut(target, " ")
		r, w := httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(form)), httptest.NewRecorder()
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		mux.ServeHTTP(w, r)
		return w
	}
	expect := func(target, form string, status int) {
		t.Helper()
		if w := send(target, form); w.Code != status || w.Header().Get("Location") != "" || status != http.StatusNotFound && w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%s with %.50s gave %d and %v, want %d", target, form, w.Code, w.Header(), status)
		}
	}
	mount(config.OIDC{Issuer: mock.URL})
	expect("GET /sign-in", "", http.StatusOK)
	expect("POST /sign-in/start", "viewer=v", http.StatusNotFound)

	mount(config.OIDC{Issuer: mock.URL + "/absent", ClientID: "c"})
	expect("GET /sign-in", "", http.StatusOK) // an outage must not hide the form for a token
	expect("POST /sign-in/start", "viewer=v", http.StatusServiceUnavailable)

	mount(config.OIDC{Issuer: mock.URL, ClientID: "c"})
	const form = "viewer=v&code=c&verifier=v"
	expect("POST /sign-in/start", "viewer=v", http.StatusOK)
	expect("POST /sign-in/finish?"+form, "", http.StatusBadRequest)
	expect("POST /sign-in/finish", form+strings.Repeat("v", maxSignInBytes), http.StatusBadRequest)
	expect("POST /sign-in/finish", form, http.StatusUnauthorized)
	for n := 0; send("POST /sign-in/finish", form+"&iss=other").Code != http.StatusTooManyRequests; n++ {
		if n > 100*signInBurst {
			t.Fatal("there is no limit")
		}
	}
}
