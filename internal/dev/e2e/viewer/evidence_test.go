//go:build realkafka

package viewer_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
)

func theLedgersState(s *suite) {
	s.open(oneCustomer, s.viewer)
	s.see("#ledger summary", "Ledger sound", "Last checkpoint 2", "no time stamp · no witness")
	s.click("#ledger summary")
	s.see("#ledger .facts", "Last time stampNone is set up", "WitnessNone is set up")

	// The deployment has one state, so the proxy answers with the others.
	const checked, unchecked = `{"size":3,"at":"2026-01-31T00:30:00Z","signatureChecked":true}`, `{"size":3,"at":"2026-01-31T00:30:00Z"}`
	for _, c := range []struct{ state, halted, problems, last, want string }{
		{"unsigned", "", "", "null", "Ledger not signed"},
		{"sound", "", "", "null", "Ledger not signed"},
		{"sound", "", "", unchecked, "Ledger not checked"},
		{"sound", "", "", checked, "stamped 2026-01-31 09:30:00 · cosigned by 1 witness"},
		{"problem", "", `"witness <b>w1</b> is late"`, checked, "Ledger needs attentionWitness <b>w1</b> is late"},
		{"halted", `"sealing"`, `"the ledger was rolled back"`, checked, "Sealing haltedThe ledger was rolled back"},
	} {
		s.fault.Store(&fault{"status", func(w http.ResponseWriter, _ *http.Request) {
			_, _ = fmt.Fprintf(w, `{"ledger": {"state": %q, "halted": [%s], "problems": [%s], "signing": {"last": %s}, "stamping": {"last": %[4]s},
				"witnessing": {"witnesses": [{"name": "w1", "last": %[4]s}]}}}`, c.state, c.halted, c.problems, c.last)
		}})
		s.click("#search")
		s.see("#ledger summary", c.want)
	}
	s.see("#ledger .facts", "Last time stamp2026-01-31 09:30:00, for 3 statements", "w1: 2026-01-31 09:30:00")
	s.screenshot("ledger")
	s.fault.Store(&fault{"status", http.NotFound})
	s.click("#search")
	s.see("#ledger summary", "unknown")
}

func evidenceAndColumns(s *suite) {
	scoped := strings.TrimSpace(s.d.Run("token", "create", "--name", "scoped", "--role", "auditor", "--scope", "-targetId:acc-2"))
	s.open("?q=sourceId:cust-1&order=asc", scoped)
	s.see("#scope", "-targetId:acc-2")
	s.total(80)

	s.fault.Store(&fault{"evidence", func(w http.ResponseWriter, r *http.Request) {
		whole := httptest.NewRecorder()
		s.real.ServeHTTP(whole, r)
		_, _ = w.Write(whole.Body.Bytes()[:bytes.LastIndex(whole.Body.Bytes(), []byte(`{"end"`))])
	}})
	s.click("#evidence")
	s.see("#export-status [role=alert]", "The download broke off")
	s.fault.Store(nil)
	s.click("#evidence")
	s.see("#export-status", "Downloaded evidence-")
	if got := s.d.Run("verify", "--key", s.key+".pub", "--bundle", s.downloaded("evidence-*.jsonl")); !strings.Contains(got, "80 events") {
		s.Errorf("the evidence is not that of the whole search: %s", got)
	}

	s.click("#export")
	s.screenshot("export")
	offered := eval[string](s.tab, `$$('.columns input').map((e) => e.value).join()`)
	s.click("#no-columns")
	s.await(`$('#export-csv').disabled`)
	s.click(".columns [value=targetId]")
	s.enter("#more-columns", "detail.name")
	s.click("#export-csv")
	if got, want := s.takeExport(), "targetId,detail.name,remaining\r\nacc-0,Ada,"; !strings.HasPrefix(got, want) {
		s.Errorf("the export starts %.60q, want %q", got, want)
	}
	if all := s.d.Run("query", "--format", "csv", "--limit", "1"); !strings.HasPrefix(all, "\ufeff"+offered+",") {
		s.Errorf("the viewer offers the columns %s, but an export has %.400q", offered, all)
	}
}

// takeExport returns the one CSV file that was downloaded, and removes it.
func (s *suite) takeExport() string {
	s.Helper()
	path := s.downloaded("audit-events-*.csv")
	saved, err := os.ReadFile(path)
	s.must(err)
	s.must(os.Remove(path))
	return strings.TrimPrefix(string(saved), "\ufeff")
}
