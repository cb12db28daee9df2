package redact

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/sink/wordindex"
)

func TestARequestWaitsUntilTheWordIndexHasFollowed(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	index := func() {
		_, err := wordindex.Follower().Step(t.Context(), f.Store)
		f.Must(err)
	}
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e)
	index()
	f.Redact(e, "detail.email", "")
	resume := func() *Result {
		result, err := Resume(t.Context(), f.Settings, f.Store, time.Millisecond)
		f.Must(err)
		return result
	}
	if f.wantPlace("Word index", Waiting, "has not followed"); !mentions(resume(), "Word index") {
		t.Error("redact does not report the index")
	}
	index()
	if f.wantPlace("Word index", Done, ""); mentions(resume(), "Word index") {
		t.Error("redact still reports the index")
	}
}
