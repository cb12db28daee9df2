package stamp

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/digitorus/timestamp"

	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// serveAuthorities serves each handler at a URL that is full of secrets.
func serveAuthorities(t *testing.T, roots *Roots, handlers ...http.HandlerFunc) []*authority {
	settings := config.Stamps{Timeout: time.Minute}
	for _, handler := range handlers {
		url := strings.Replace(tsatest.Serve(t, handler), "//", "//secret:secret@", 1) + "/secret?key=secret"
		settings.Authorities = append(settings.Authorities, config.Hidden(url))
	}
	all, err := newAuthorities(settings, roots)
	must(t, err)
	return all
}

func TestABadAnswerFailsOverToTheNextAuthority(t *testing.T) {
	t.Parallel()
	tsa := tsatest.New(t)
	for reason, handler := range map[string]http.HandlerFunc{
		"EOF":                       func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"did not answer within":     tsatest.Hang,
		"HTTP 503":                  func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"HTTP 302":                  func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/", http.StatusFound) },
		"no RFC 3161 response":      func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, "<html>") },
		"answer is over":            func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<20)) },
		"request is rejected":       tsa.Handler(func(r *timestamp.Request) { r.TSAPolicyOID = []int{1, 2, 9} }),
		"imprint of something else": tsa.Handler(func(r *timestamp.Request) { r.HashedMessage[0]++ }),
		"the request's nonce":       tsa.Handler(func(r *timestamp.Request) { r.Nonce.Lsh(r.Nonce, 1) }),
		"that signer's certificate": tsa.Handler(func(r *timestamp.Request) { r.Certificates = false }),
		"vouches for its signer":    tsatest.New(t).Handler(nil),
	} {
		var log strings.Builder
		s := &stamper{authorities: serveAuthorities(t, rootsOf(t, tsa.Roots), handler, tsa.Handler(nil)), log: slog.New(slog.NewTextHandler(&log, nil))}
		if reason == "did not answer within" {
			s.authorities[0].timeout = 10 * time.Millisecond
		}
		if _, err := s.requestWithFailover(t.Context(), "note"); err != nil || !strings.Contains(log.String(), reason) || strings.Contains(log.String(), "secret") {
			t.Errorf("want a token, and %q logged without the URL; got %v and:\n%s", reason, err, &log)
		}
	}
}

func TestAnOutageIsLoggedOnceAndSoIsItsEnd(t *testing.T) {
	t.Parallel()
	tsa := tsatest.New(t)
	var up atomic.Bool
	var log strings.Builder
	s := &stamper{log: slog.New(slog.NewTextHandler(&log, nil)), authorities: serveAuthorities(t, rootsOf(t, tsa.Roots), func(w http.ResponseWriter, r *http.Request) {
		if up.Load() {
			tsa.Handler(nil)(w, r)
		}
	})}
	for _, answers := range []bool{false, false, true, true} {
		up.Store(answers)
		if _, err := s.requestWithFailover(t.Context(), "note"); answers != (err == nil) {
			t.Errorf("the authority answers: %t; got %v", answers, err)
		}
	}
	if strings.Count(log.String(), "gave no stamp") != 1 || strings.Count(log.String(), "gives stamps again") != 1 {
		t.Errorf("the log is:\n%s", &log)
	}
}
