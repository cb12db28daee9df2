package api

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/read/token"
)

func TestFromTopValuesToEvidence(t *testing.T) {
	t.Parallel()
	f := newFixture(t, 1000)
	const search = "/evidence?service=odd"
	f.request(t, token.Auditor, 409, search)
	log := ledgertest.NewAt(t, f.Settings.Database.URL)
	log.AddBatch(1, 60)
	last := log.AddBatch(2, 1)[0]
	log.Seal()
	f.TakeOwnEvents(t)
	verifies := func(text string) bool {
		report, err := bundle.Check(strings.NewReader(text), bundle.Options{Keys: log.Key.Public})
		return err == nil && report.Problems == 0 && report.Events == 61
	}

	if body := f.request(t, token.Auditor, 200, "/top?by=IP_ADDRESS"); !strings.Contains(body, `"missing":1,"encrypted":0,"distinct":1,"values":[{"value":"192.0.2.1","count":61}]`) {
		t.Errorf("got %s", body)
	}
	if record := f.TakeOwnEvents(t)[0]; record.Action != "AUDITSINK_EVENTS_COUNTED" || strings.Contains(string(record.Detail.AppendJSON(nil)), "192.0.2.1") {
		t.Errorf("recorded %+v", record)
	}
	if body := f.request(t, token.Auditor, 200, "/top?by=detail.email"); !strings.Contains(body, `"encrypted":1,"distinct":0,"values":[]`) {
		t.Errorf("got %s", body)
	}
	f.request(t, token.Viewer, 400, "/top")
	f.request(t, token.Auditor, 400, "/export?columns=acton")
	f.expectRecords(t, "EVENTS_COUNTED, REQUEST_REFUSED, REQUEST_REFUSED true", "decrypting")
	if body := f.request(t, token.Viewer, 200, "/status"); !strings.Contains(body, `"ledger":{"state":"sound"`) {
		t.Errorf("got %s", body)
	}

	if !verifies(f.request(t, token.Auditor, 200, search)) {
		t.Error("the bundle does not verify")
	}
	f.request(t, token.Auditor, 404, "/evidence?service=none")
	f.server.exports <- struct{}{}
	f.request(t, token.Auditor, 429, search)
	<-f.server.exports
	f.server.ledgerKeys = ledgertest.NewKey(t).Public
	f.request(t, token.Auditor, 409, search)
	f.server.ledgerKeys = nil
	f.expectRecords(t, "EVENT_PROVED 200, REQUEST_REFUSED 404, REQUEST_REFUSED 429, REQUEST_REFUSED 409", "status", "decrypting")

	// The last event differs from the ledger, which shows only after the first have been sent.
	last.Action = "DELETED"
	log.Replace(last)
	f.request(t, token.Auditor, 409, "/evidence?action=DELETED")
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, f.http.URL+root+search, nil)
	readtest.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+f.tokens[token.Auditor])
	response, err := f.http.Client().Do(request)
	readtest.Must(t, err)
	defer response.Body.Close()
	if body, err := io.ReadAll(response.Body); err == nil || len(body) == 0 || strings.Contains(string(body), `{"end"`) || response.Header.Get("X-Unsealed-Events") != "0" {
		t.Errorf("a bundle that broke off gave %v, %d bytes and %v", response.Header, len(body), err)
	}
	f.expectRecords(t, "REQUEST_REFUSED 409, EVENT_PROVED 200, EXPORT_BROKEN 409", "status")
}
