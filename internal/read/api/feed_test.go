package api

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

func TestOnlyAPollWithEventsIsRecorded(t *testing.T) {
	f := newFixture(t, 100)
	at := readtest.Time("2026-03-01T10:00:00Z")
	poll := func(parameters, want string) string {
		t.Helper()
		var p query.Poll
		readtest.Must(t, json.Unmarshal([]byte(f.request(t, token.Viewer, http.StatusOK, "/feed?"+parameters)), &p))
		var got []string
		for _, e := range p.Events {
			got = append(got, e.Target.ID)
		}
		if strings.Join(got, " ") != want || p.Events == nil || p.NextCursor == "" {
			t.Fatalf("%s gave %q and the cursor %q, want %q", parameters, got, p.NextCursor, want)
		}
		records := f.TakeOwnEvents(t)
		if len(records) != min(len(got), 1) || len(records) > 0 && (records[0].Action != "AUDITSINK_"+query.Searched || records[0].Target.ID != query.FeedTarget) {
			t.Errorf("%s was recorded as %+v", parameters, records)
		}
		return p.NextCursor
	}
	f.InsertBatch(t, readtest.Event("b", at), readtest.Event("c", at))
	poll("", "b c")
	poll("targetId=c", "c")
	poll("targetId=nobody", "")
	poll("cursor="+poll("cursor=&limit=1", "b"), "c")
	end := poll("start=now", "")
	poll("cursor="+end, "")
	f.InsertBatch(t, readtest.Event("d", at))
	end = poll("start=now&cursor="+end, "d")

	for _, bad := range []string{"cursor=x", "start=yesterday", "limit=0", "order=asc"} {
		f.request(t, token.Viewer, http.StatusBadRequest, "/feed?"+bad)
	}
	f.Exec(t, `UPDATE audit.batches SET stored_at = now()`)
	f.request(t, token.Viewer, http.StatusGone, "/feed?cursor="+end)
	f.Exec(t, `ALTER TABLE audit.outbox ADD CHECK (false) NOT VALID`)
	f.request(t, token.Viewer, http.StatusServiceUnavailable, "/feed")
}
