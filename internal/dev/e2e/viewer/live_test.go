//go:build realkafka

package viewer_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
)

func following(s *suite) {
	send := func(name string, n int) {
		s.sendAll(n, func(i int, c *checker.Content) { c.SourceID, c.TargetID = "cust-live", fmt.Sprint(name, i) })
	}
	listed := func(want string) {
		s.Helper()
		s.await(`$$('.events .entity bdi').map((e) => e.textContent).join() === %s`, want)
	}
	s.open("?q=sourceId:cust-live", s.viewer)
	s.total(0)
	s.do(`const wait = setTimeout; window.setTimeout = (f, ms) => wait(f, ms / 20)`)

	// One event is stored just before the search is answered, and one just after.
	var stage atomic.Int64
	resume := make(chan struct{}, 2)
	halt := func(r *http.Request) {
		stage.Add(1)
		select {
		case <-resume:
		case <-r.Context().Done():
		}
	}
	s.fault.Store(&fault{"events", func(w http.ResponseWriter, r *http.Request) {
		halt(r)
		answer := httptest.NewRecorder()
		s.real.ServeHTTP(answer, r)
		halt(r)
		_, _ = answer.Body.WriteTo(w)
	}})
	s.click("#live")
	for i, name := range []string{"before", "after"} {
		s.until("the search to halt", func() bool { return stage.Load() > int64(i) })
		send(name, 1)
		resume <- struct{}{}
	}
	listed("after0,before0")
	s.wantAddress("live", "on")
	s.screenshot("live")

	s.fault.Store(&fault{"feed", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }})
	s.see("#following", "Reconnecting")
	s.do(`Object.defineProperty(document, 'hidden', { configurable: true, get: () => { window.asked = true; return true; } })`)
	s.await(`window.asked`)
	s.fault.Store(nil)
	before := s.reads.Load()
	send("meanwhile", 1)
	if n := s.reads.Load() - before; n != 0 {
		s.Errorf("a hidden tab made %d requests", n)
	}
	s.do(`delete document.hidden; document.dispatchEvent(new Event('visibilitychange'))`)
	listed("meanwhile0,after0,before0")

	send("many", 305)
	s.see("#following", "307 new events")
	s.await(`new Set($$('.events .when').map((e) => e.id)).size === 300 && $$('.events li').length === 300`)

	s.fault.Store(&fault{"feed", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) }})
	s.see("#following [role=alert]", "Live has stopped")
	s.click("#live")
	s.total(308)
}
