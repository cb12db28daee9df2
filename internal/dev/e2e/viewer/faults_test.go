//go:build realkafka

package viewer_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"

	"github.com/google/uuid"
)

func (s *suite) export(format string) {
	s.Helper()
	s.click("#export")
	s.click("#export-" + format)
}

func onlyAWholeExportIsSaved(s *suite) {
	s.open(oneCustomer, s.auditor)
	s.total(120)
	for format, lines := range map[string]int{"csv": 121, "jsonl": 120} {
		// The second cut is as a buffering proxy would pass it on: between two rows, and closed properly.
		for _, abort := range []bool{true, false} {
			s.fault.Store(&fault{"export", func(w http.ResponseWriter, r *http.Request) {
				whole := httptest.NewRecorder()
				s.real.ServeHTTP(whole, r)
				body := whole.Body.Bytes()
				_, _ = w.Write(body[:bytes.LastIndexByte(body[:len(body)/2], '\n')+1])
				if _ = http.NewResponseController(w).Flush(); abort {
					panic(http.ErrAbortHandler)
				}
			}})
			s.export(format)
			s.see("#export-status [role=alert]", "The download broke off")
		}
		s.fault.Store(&fault{"export", func(w http.ResponseWriter, _ *http.Request) {
			_, _ = w.Write([]byte("a,\"a cut inside a message,none\r\n"))
		}})
		s.export(format)
		s.see("#export-status [role=alert]", "The download broke off")

		s.fault.Store(nil)
		s.export(format)
		s.see("#export-status", "Downloaded audit-events-")
		saved, err := os.ReadFile(s.downloaded("audit-events-*." + format))
		s.must(err)
		if got := strings.Count(string(saved), "\n"); got != lines {
			s.Errorf("the %s file has %d lines, want %d", format, got, lines)
		}
	}
}

func emptyAndErrorStates(s *suite) {
	s.open(oneCustomer+"&period=1h", s.auditor)
	s.see("#list", "No events match")
	s.await(`$('#export').disabled && $('#evidence').disabled && !$('#bars').checkVisibility()`)
	s.screenshot("empty")
	s.click("#widen")
	s.total(120)

	s.since("2026-02-30")
	s.see("#list [role=alert]", "Check the filter “From”")
	s.focusOn("#from[aria-invalid]")
	// The server counts in characters, and the input in UTF-16.
	s.open("?q="+url.QueryEscape("𠮷田 ) more"), s.auditor)
	s.await(`$('.syntax mark')?.textContent === ')' && $('#q').selectionStart === 4`)
	s.focusOn("#q[aria-invalid]")
	s.screenshot("syntax-error")
	s.open("?detail=no-equals-sign", s.auditor)
	s.see("#list [role=alert]", "Check the search", "KEY=VALUE")
	s.focusOn("#q[aria-invalid]")
	s.screenshot("bad-filter")
	s.open("?sourceID=cust-1", s.auditor)
	s.see("#list [role=alert]", "sourceID")
	s.open(oneCustomer+"&event="+uuid.NewString(), s.auditor)
	s.see(".panel [role=alert]", "Not found")
	s.click("#close")

	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "7")
			http.Error(w, "<h1>A proxy's page</h1>", code)
		}
	}
	for want, answer := range map[string]http.HandlerFunc{
		"Try again in 7 s.":            status(http.StatusTooManyRequests),
		"The log is unavailable":       status(http.StatusServiceUnavailable),
		"The server cannot be reached": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		s.fault.Store(&fault{"events", answer})
		s.click("#search")
		s.see("#list [role=alert]", want)
		s.await(`!$('.events')`)
	}
	s.fault.Store(nil)
	s.click("#list [role=alert] button")
	s.see(".events", "cust-1")

	s.fault.Store(&fault{"counts", status(http.StatusGatewayTimeout)})
	s.click("#search")
	s.see("#uncounted", "That took too long")
	s.see(".events", "cust-1")
}

func aSlowAnswerIsDropped(s *suite) {
	s.open(oneCustomer, s.viewer)
	s.total(120)
	abandoned := make(chan struct{}, 1)
	s.fault.Store(&fault{"events", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("q") != "targetId:acc-0" {
			s.real.ServeHTTP(w, r)
			return
		}
		<-r.Context().Done()
		select {
		case abandoned <- struct{}{}:
		default:
		}
	}})
	before := s.reads.Load()
	s.search("targetId:acc-0")
	s.awaitBusy(`$('#list[aria-busy]')`)
	s.until("the search, the count and the status to arrive", func() bool { return s.reads.Load() >= before+3 })
	s.search("sourceId:cust-1 targetId:acc-1")
	s.await(`$$('.events .entity').filter((e) => e.textContent === 'account acc-1').length === 40`)
	s.until("the viewer to give up the older search", func() bool { return len(abandoned) > 0 })
}
