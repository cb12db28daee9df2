//go:build realkafka

package viewer_test

import (
	"fmt"
	"os"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// defineAction makes an action the only one of the catalogue that is loaded beside the bank's.
func (s *suite) defineAction(name string) {
	const catalog = "version: 1\nactions:\n  %s: {category: lifecycle, severity: info, sentence: '{source} changed {target}'}\n"
	s.d.Must(os.WriteFile(s.catalog, fmt.Appendf(nil, catalog, name), 0o600))
}

func aFixAndARetryClearAGroup(s *suite) {
	var records []rig.Record
	send := func(n int, service, action string) {
		for range n {
			c := rig.Viewed(fmt.Sprint("acc-", len(records)))
			c.Service, c.Action = service, action
			records = append(records, s.d.Command(c))
		}
	}
	send(55, "loans", "LOAN_RESTRUCTURED")
	send(3, "cards", "LOAN_RESTRUCTURED")
	send(2, "service"+markup, "action"+markup)
	s.d.Send(records...)
	s.d.Drain()

	s.open("?page=ingestion", s.admin)
	s.see("#groups li", "55 letters", "unknown_action", "LOAN_RESTRUCTURED", "from loans")
	s.see("#groups li", "2 letters", "action"+markup, "service"+markup)
	s.see("#groups li", "bad_framing", "not decoded")
	s.await(`!window.ran && !$('main img')`)
	s.screenshot("letter-groups")
	s.window(375, 800, "dark")
	s.await(`document.documentElement.scrollWidth <= innerWidth`)
	s.do(`$('#groups').scrollIntoView()`)
	s.screenshot("letter-groups-narrow")
	s.window(1280, 860, "light")

	s.click("#groups .size")
	s.see("#letters", "55 dead letters in this group")
	s.await(`$$('.letters li').length === 50 && !$('#retry-all')`)
	s.click("#letters .next")
	s.await(`$$('.letters li').length === 5 && $('#letters .first') && !$('#letters .next')`)
	s.screenshot("letter-group")

	s.defineAction("LOAN_RESTRUCTURED")
	s.click("#letters .retry-group")
	s.see("#outcome", "Queued 55 dead letters", "refused again") // which it says once the retry has ended
	s.await(`$('#groups li') && !$('#groups').textContent.includes('from loans')`)
	s.see("#groups li", "3 letters", "LOAN_RESTRUCTURED", "from cards")
	s.screenshot("letter-group-cleared")
	rig.Equal(s.T, "the events", rig.Value[string](s.d, `SELECT count(*) || ' ' || min(service) FROM audit.events WHERE action = 'LOAN_RESTRUCTURED'`), "55 loans")

	s.click("#groups .discard-group")
	s.see(".confirm", "Discard the 3 waiting letters of this group?")
	s.click("#confirm")
	s.see("#outcome", "Discarded 3 dead letters.")
	s.await(`!$('#groups').textContent.includes('from cards')`)
	s.see("#groups li", "2 letters")
}
