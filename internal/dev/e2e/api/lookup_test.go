package api

import (
	"fmt"
	"sync"
	"testing"
	"time"
)

// expect is ask for another goroutine than the test's.
func (c client) expect(t *testing.T, status int, target string) {
	response, err := c.send(target)
	if err != nil {
		t.Error(err)
		return
	}
	defer response.Body.Close()
	equal(t, "the status of "+target, response.StatusCode, status)
}

// stuckLookUps lets a search reach its record while look-ups hang.
func (w *suite) stuckLookUps(t *testing.T) {
	const waitedFor = `SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND relation = $1::text::regclass)`
	var search, flood sync.WaitGroup
	unlockSearch := w.lock(t, "audit.actions")
	search.Go(func() { w.viewer.expect(t, 200, "/events?limit=1") })
	w.AwaitSQL(waitedFor, "audit.actions")

	unlockTokens := w.lock(t, "audit.tokens")
	for i := range 20 {
		flood.Go(func() { w.viewer.with(fmt.Sprint("auditsink_", i)).expect(t, 401, "/me") })
	}
	w.AwaitSQL(waitedFor, "audit.tokens")
	unlockSearch()
	search.Wait()
	unlockTokens()
	flood.Wait()
}

func (w *suite) pacedLookUps(t *testing.T) {
	start := time.Now()
	for range 11 {
		w.viewer.with("auditsink_wrong").expect(t, 401, "/me")
	}
	if took := time.Since(start); took < 500*time.Millisecond {
		t.Errorf("11 failed look-ups took %v, which is more than 20 a second", took)
	}

	// Tokens that share a look-up each get their own answer, even one never seen before.
	newcomer := w.newToken("newcomer", "viewer")
	var requests sync.WaitGroup
	for i := range 50 {
		requests.Go(func() { w.viewer.with(fmt.Sprint("auditsink_", i)).expect(t, 401, "/me") })
		if i%10 == 0 {
			requests.Go(func() { newcomer.expect(t, 403, "/dead-letters") })
			requests.Go(func() { w.admin.expect(t, 200, "/dead-letters") })
		}
	}
	requests.Wait()
}
