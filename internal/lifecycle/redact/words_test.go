package redact

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/sink/postgres"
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
	redactor, role := f.As(postgres.Redactor)
	resume := func() *Result {
		result, err := Resume(t.Context(), f.Settings, redactor.Store, time.Millisecond)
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
	if f.Exec(`REVOKE SELECT ON audit.word_segments FROM ` + role); !mentions(resume(), "Word index: could not look") {
		t.Error("redact does not say that it may not look at the index")
	}
}
