package api

import (
	"net/http"
	"testing"
)

// reports takes one report through the API and through the command. internal/read/report checks what they say.
func (w *suite) reports(t *testing.T) {
	contains(t, string(w.viewer.ask(t, http.StatusOK, "/reports").body), `"name":"log-health"`)
	for format, ending := range map[string]string{"html": "</html>\n", "csv": ",\"none\"\r\n"} {
		made := w.auditor.ask(t, http.StatusOK, "/reports/log-health?from=30d&format="+format)
		contains(t, string(made.body), ending)
		equal(t, "the record", one(t, w.recordsOf(made.Response)).Detail["report"], "log-health")
	}
	contains(t, w.Run("report", "log-health", "--from", "30d"), "created api token audrey")
}
