//go:build realkafka

package viewer_test

import (
	"fmt"
	"strings"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/google/uuid"
)

func signingInAndOut(s *suite) {
	s.open(oneCustomer, s.viewer)
	s.see(".reader", "demo-viewer")
	s.total(120)
	for _, entry := range run(s.tab, chromedp.NavigationEntries()).Entries {
		if strings.Contains(entry.URL, s.viewer) {
			s.Errorf("the token is in the tab's history: %s", entry.URL)
		}
	}
	s.await(`localStorage.length === 0 && document.cookie === ''`)

	s.click("#sign-out")
	s.focusOn("#token")
	s.await(`sessionStorage.length === 0 && !document.body.textContent.includes('cust-1')`)
	for _, wrong := range []string{"監査", s.viewer + "x"} {
		s.enter("#token", wrong)
		s.press(kb.Enter)
		s.see("[role=alert]", "The token was not accepted")
		s.focusOn("#token")
	}
	s.screenshot("sign-in")
	s.enter("#token", " "+s.auditor)
	s.press(kb.Enter)
	s.see(".reader", "demo-auditor")
	s.total(120)

	// A token that stops working takes the events off the screen.
	s.do(`sessionStorage.setItem('auditsink.token', 'no-longer-valid')`)
	s.click("#search")
	s.see("[role=alert]", "The token was not accepted")
	s.await(`!$('.events')`)
}

func controlsFollowTheRole(s *suite) {
	s.open(oneCustomer+"&event="+s.voided, s.viewer)
	s.see(".panel", "Sealed in the ledger", "sent by a test system")
	s.await(`!$('#proof, #export-csv, #export-jsonl')`)

	s.open("?page=ingestion&letter="+uuid.NewString(), s.auditor)
	s.see(".panel [role=alert]", "Your role does not allow this")
	s.click("#close")
	s.see("#open-letters .figure", "2")
	s.see("#letters", "Only an admin")
	s.await(`!$('.retry, .discard, #retry-all, #discard-all')`)
}

func deadLetters(s *suite) {
	stored := func(condition string) {
		s.Helper()
		s.until("a dead letter with "+condition, func() (found bool) {
			s.must(s.d.DB.QueryRow(s.Context(), fmt.Sprintf(`SELECT EXISTS (SELECT FROM audit.dead_letters WHERE %s)`, condition)).Scan(&found))
			return found
		})
	}
	s.open("?page=ingestion", s.admin)
	s.see("#letters", "unknown_action", "bad_framing")
	s.await(`/^\d+$/.test($('#lag .figure').textContent)`)
	s.screenshot("ingestion")

	s.click(".letters a[href*=unknown_action]")
	s.await(`$$('.letters li').length === 1`)
	s.click(".retry")
	s.see("#outcome", "Queued 1 dead letter ")
	stored(`reason = 'unknown_action' AND retries = 1 AND state = 'waiting'`)
	s.click("#refresh")
	s.see(".discard")

	s.click(".discard")
	s.see(".confirm", "Discard this dead letter?")
	s.press(kb.Enter) // the safe answer
	s.focusOn(".discard")
	s.click("#discard-all")
	s.click("#confirm")
	s.see("#outcome", "Discarded 1 dead letter.")
	s.see("#letters", "No dead letters here")
	s.focusOn("h2")
	stored(`reason = 'unknown_action' AND state = 'discarded'`)
	stored(`reason = 'bad_framing' AND retries = 0 AND state = 'waiting'`)
	s.choose("#state", "discarded")
	s.see(".letters li", "unknown_action", "discarded")
}
