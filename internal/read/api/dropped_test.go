package api

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/read/token"
)

func TestAnAnswerSaysWhatRetentionHasDropped(t *testing.T) {
	f := newFixture(t, 1000)
	expect := func(role token.Role, status int, target, want string) {
		t.Helper()
		if body := f.request(t, role, status, target); !strings.Contains(body, want) || strings.Contains(body, `"dropped"`) != (want != "") {
			t.Errorf("%s gave %.700s, want %q", target, body, want)
		}
	}
	exportHeader := func(parameters string) http.Header {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, f.http.URL+root+"/export"+parameters, nil)
		readtest.Must(t, err)
		request.Header.Set("Authorization", "Bearer "+f.tokens[token.Auditor])
		response, err := f.http.Client().Do(request)
		readtest.Must(t, err)
		defer response.Body.Close()
		_, err = io.Copy(io.Discard, response.Body) // the one slot for exports is free only then
		readtest.Must(t, err)
		return response.Header
	}
	lists := []string{"/events?", "/counts?", "/top?by=action&", "/feed?"}
	for _, list := range lists {
		expect(token.Viewer, 200, list, "")
	}

	// March was held. The drop of April is not sealed yet.
	for seq, d := range []ledger.Drop{{Unarchived: true}, {Archived: 5}, {}, {Archived: 9, Lake: 9}} {
		d.From = readtest.Time("2019-01-01T00:00:00Z").AddDate(0, seq, 0)
		d.To = d.From.AddDate(0, 1, 0)
		text, err := json.Marshal(ledger.Statement{Version: 1, Drop: &d})
		readtest.Must(t, err)
		if seq < 2 {
			f.Exec(t, `INSERT INTO audit.ledger (seq, statement, signature, hashes) VALUES ($1, $2, '', '')`, seq, string(text))
		} else if seq == 3 {
			f.Exec(t, `INSERT INTO audit.ledger_queue (statement) VALUES ($1)`, string(text))
		}
	}
	for _, list := range lists {
		expect(token.Viewer, 200, list, `"dropped":{"before":"2019-05-01T00:00:00Z","months":["2019-01","2019-02","2019-04"],"lake":false,"archive":false`)
		expect(token.Viewer, 200, list+"from=2019-05-01", "")
	}
	expect(token.Viewer, 200, "/events?from=2019-03-01&to=2019-04-01", "")
	expect(token.Viewer, 200, "/events?to=2019-01-02", "from before 2019-05-01. Some may be gone for good")
	expect(token.Viewer, 200, "/events?from=2019-02-01", "They went into the archive: use `auditsink archive load`")
	expect(token.Viewer, 200, "/events?q=from:2019-04-30", "the lake, which `auditsink query --lake` searches")
	if h := exportHeader(""); h.Get("X-Dropped-Before") != "2019-05-01T00:00:00Z" || !strings.Contains(h.Get("X-Dropped"), "retention has dropped") {
		t.Errorf("an export has the header %v", h)
	}
	if h := exportHeader("?from=2019-05-01"); h.Get("X-Dropped-Before")+h.Get("X-Dropped") != "" {
		t.Errorf("an export of what is kept has the header %v", h)
	}

	gone, never := uuid.NewString(), uuid.NewString()
	f.Exec(t, `INSERT INTO audit.event_ids VALUES ($1, '2019-04-15 00:00Z', '')`, gone)
	expect(token.Auditor, 404, "/events/"+gone, `"months":["2019-04"],"lake":true`)
	expect(token.Auditor, 404, "/events/"+gone+"/proof", `"months":["2019-04"]`)
	expect(token.Auditor, 404, "/events/"+never, "")
	expect(token.Auditor, 200, "/events?eventId="+f.eventID, "")

	var err error
	f.tokens["scoped"], err = token.Create(t.Context(), f.Store, event.Operator("olga"), "scoped", token.Viewer, "targetType:LOAN", 0)
	readtest.Must(t, err)
	for _, id := range []string{gone, never, f.eventID} {
		expect("scoped", 404, "/events/"+id, `"months":["2019-01","2019-02","2019-04"]`)
	}
}
