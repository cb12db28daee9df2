package monitor

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditsink/auditsink/internal/model/outage"
)

// The tests that involve time run on synctest's fake clock.

var errDown = outage.Of(outage.Postgres, errors.New("down"))

func newMonitor() (*Monitor, *strings.Builder) {
	log := new(strings.Builder)
	return New(slog.New(slog.NewTextHandler(log, nil))), log
}

func assertGet(t *testing.T, m *Monitor, path string, status int, phrase string) {
	t.Helper()
	response := httptest.NewRecorder()
	m.Routes().ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	if response.Code != status || !strings.Contains(response.Body.String(), phrase) {
		t.Errorf("%s answers %d, want %d and %q: %.300s", path, response.Code, status, phrase, response.Body)
	}
}

func TestTheProcessIsReadyWhileEveryLoopWorksAndNothingIsPaused(t *testing.T) {
	m, _ := newMonitor()
	assertGet(t, m, "/readyz", http.StatusServiceUnavailable, "starting")
	ingest, latest := m.Loop("ingest"), m.Loop("latest")
	ingest.Working()
	assertGet(t, m, "/readyz", http.StatusServiceUnavailable, "latest: starting")
	latest.Working()
	assertGet(t, m, "/readyz", http.StatusOK, "ready")

	ingest.recordFailure(errDown)
	assertGet(t, m, "/readyz", http.StatusServiceUnavailable, "ingest: waiting for postgres: down")
	assertGet(t, m, "/healthz", http.StatusOK, "ok")
	assertGet(t, m, "/metrics", http.StatusOK, "auditsink_ready 0")
	assertGet(t, m, "/metrics", http.StatusOK, `auditsink_retries_total{dependency="postgres"} 1`)
	ingest.Working()

	m.Pause("no stamp")
	paused := m.Paused()
	assertGet(t, m, "/readyz", http.StatusServiceUnavailable, "ingestion is paused: no stamp")
	if m.Pause(""); !paused || m.Paused() {
		t.Errorf("paused with a reason: %t, and without: %t", paused, m.Paused())
	}
	assertGet(t, m, "/metrics", http.StatusOK, "auditsink_ready 1")
}

func TestRetryBacksOffToALimitAndLogsSparingly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, log := newMonitor()
		loop, start := m.Loop("ingest"), time.Now()
		last, limit := start, time.Duration(0)
		err := loop.Retry(t.Context(), func(context.Context) error {
			if waited := time.Since(last); waited < limit/2 || waited > limit {
				t.Errorf("waited %s, want between half of %s and all of it", waited, limit)
			}
			last, limit = time.Now(), min(max(2*limit, 100*time.Millisecond), 2*time.Second)
			if time.Since(start) > 110*time.Second {
				return nil
			}
			return errDown
		})
		loop.Working()
		if lines := log.String(); err != nil || strings.Count(lines, "msg=waiting") != 4 || strings.Count(lines, "msg=recovered") != 1 {
			t.Errorf("got %v, and the log:\n%s", err, lines)
		}
	})
}

func TestEveryEndsOnAFatalErrorAndQuietlyOnShutdown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, _ := newMonitor()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		results, calls := []error{nil, errDown, nil, outage.Fatalf("a gap")}, 0
		err := m.Loop("a").Every(ctx, time.Minute, func(context.Context) error {
			calls++
			return results[min(calls, len(results))-1]
		})
		if !outage.IsFatal(err) || calls != 4 {
			t.Errorf("got %v after %d calls", err, calls)
		}
		if err := m.Loop("b").Every(ctx, time.Minute, func(context.Context) error { return errDown }); err != nil {
			t.Errorf("on shutdown: got %v", err)
		}
	})
}

func TestAFailingBackgroundJobShowsButLeavesTheProcessReady(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, log := newMonitor()
		m.Loop("ingest").Working()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		start, calls := time.Now(), 0
		err := m.Background("archive", time.Hour, time.Second, func(step context.Context) error {
			switch calls++; calls {
			case 1:
				<-step.Done()
				return step.Err()
			case 2:
				if elapsed := time.Since(start); elapsed != 31*time.Second {
					t.Errorf("tried again after %s, want the time-out and 30s", elapsed)
				}
				assertGet(t, m, "/metrics", http.StatusOK, `auditsink_job_failing{task="archive"} 1`)
				assertGet(t, m, "/readyz", http.StatusOK, "ready")
			default:
				assertGet(t, m, "/metrics", http.StatusOK, `auditsink_job_failing{task="archive"} 0`)
				cancel()
			}
			return nil
		})(ctx)
		if err != nil || calls != 3 || !strings.Contains(log.String(), "msg=recovered") {
			t.Errorf("got %v after %d calls, and the log:\n%s", err, calls, log)
		}
	})
}

func TestOneFailingJobEndsTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		waits := func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		}
		if err := Together(t.Context(), waits, func(context.Context) error { return errDown }); !errors.Is(err, errDown) {
			t.Errorf("got %v", err)
		}
	})
}
