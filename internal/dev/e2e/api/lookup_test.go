package api

import (
	"fmt"
	"sync"
	"testing"
)

// expect checks a request's status. Unlike ask, it may be called from any goroutine.
func (c client) expect(t *testing.T, status int, target string) {
	response, err := c.send(target)
	if err != nil {
		t.Error(err)
		return
	}
	defer response.Body.Close()
	equal(t, "the status of "+target, response.StatusCode, status)
}

// stuckLookUps checks that a search can still be recorded while token look-ups are
// blocked.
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
