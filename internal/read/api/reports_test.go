package api

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/read/report"
	"github.com/auditsink/auditsink/internal/read/token"
)

// useReport gives a server one more report.
func (s *Server) useReport(t *testing.T, text string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "mine.yaml")
	readtest.Must(t, os.WriteFile(path, []byte("version: 1\nname: mine\n"+text), 0o600))
	var err error
	s.reports, err = report.OpenLibrary([]string{path})
	readtest.Must(t, err)
	return path
}

// reportsWithinScope is the check of a report that would have every event.
func reportsWithinScope(l *scopedLog, _ string) {
	l.server.useReport(l.t, "sections: [{title: All, query: 'action:*', charts: [source], columns: [source, values]}]")
	for _, search := range []expression{l.scope.not().or(terms[2]), l.someExpression()} {
		target := "/reports/mine?format=csv&q=" + url.QueryEscape(search.text)
		l.expectEvents(target, l.get(target), l.visible(search)...)
	}
	l.expect("a report", l.get("/reports/mine"), "scope narrowed this report")
}

func TestReportsAreMadeByNameAndRecorded(t *testing.T) {
	f := newFixture(t, 100)
	readtest.SaveCatalog(t, f.Store)
	path := f.server.useReport(t, "parameters: {account: Which}\nsections: [{title: All, query: 'targetId:$account', columns: [detail.email]}]")
	const handout = `EVENTS_EXPORTED personal-data person=CUSTOMER/x&q=entity:"CUSTOMER/x" own:false 0`
	for _, c := range []struct {
		role                 token.Role
		status               int
		target, want, record string
	}{
		{token.Viewer, http.StatusOK, "/reports", `"notApplicable":"the catalogue has no `, ""},
		{token.Auditor, http.StatusOK, "/reports/mine?account=a", "a@example.com", `EVENTS_EXPORTED mine account=a&q=targetId:"a" 1`},
		{token.Auditor, http.StatusOK, "/reports/personal-data?person=CUSTOMER/x", "takes the role admin", handout},
		{token.Admin, http.StatusOK, "/reports/personal-data?person=CUSTOMER/x", "may mention you: 0", handout},
		{token.Viewer, http.StatusForbidden, "/reports/changes", "auditor", "REQUEST_REFUSED"},
		{token.Auditor, http.StatusBadRequest, "/reports/mine", "account: this report needs it", "REQUEST_REFUSED"},
		{token.Auditor, http.StatusBadRequest, "/reports/erasures?person=A/b", "is no parameter here", "REQUEST_REFUSED person="},
		{token.Auditor, http.StatusConflict, "/reports/changes", "does not apply", "REQUEST_REFUSED changes"},
		{token.Auditor, http.StatusNotFound, "/reports/" + strings.ReplaceAll(path, "/", "%2F"), "there are: authentication-failures, changes", "REQUEST_REFUSED"},
	} {
		if body := f.request(t, c.role, c.status, c.target); !strings.Contains(body, c.want) {
			t.Errorf("%s lacks %s: %.300s", c.target, c.want, body)
		}
		f.expectRecords(t, c.record, "report", "filter", "events")
	}
}
