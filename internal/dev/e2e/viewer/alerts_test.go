//go:build realkafka

package viewer_test

import (
	"strings"

	"github.com/chromedp/chromedp/kb"
	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/alert"
)

func alerts(s *suite) {
	s.open("?page=alerts", s.viewer)
	s.see("#open", "No open alerts")

	gone := uuid.NewString()
	s.d.PlantAlert(alert.Alert{Rule: "rule" + markup, Kind: "match", Severity: "info", Title: "title" + markup, By: []string{"detail.key" + markup, "ROLE"}}, s.marked)
	aged := s.d.PlantAlert(alert.Alert{Rule: "one-address", Kind: "count", Severity: "critical", Title: "One address on many accounts", By: []string{"detail.email"}}, gone, s.amended)
	s.d.PlantAlert(alert.Alert{Rule: "many-views", Kind: "count", Severity: "warning", Title: "Many accounts viewed", By: []string{"sourceType", "sourceId"}},
		append(rig.Column[string](s.d, `SELECT event_id::text FROM audit.events WHERE source_id = 'cust-1' AND event_time >= $1 ORDER BY event_time LIMIT 4`, s.noon), s.voided)...)
	s.click("#refresh")
	s.see("#open li", "Many accounts viewed · customer cust-1", "5 events from", "Has voided events", "Warning")
	s.see("#open li", "detail.email redacted", "1 no longer stored", "Has redacted events")
	s.see("#open li", "title"+markup, "rule"+markup, "value"+markup, "ROLE role"+markup)
	s.await(`!$('.acknowledge') && !window.ran && !$('main img')`)

	s.click("#open .search")
	s.total(5)
	s.open("?page=alerts&alert="+aged, s.admin)
	s.see(".panel", "1 event no longer stored", gone, "Redacted", "(not verified)")
	s.screenshot("alert")
	s.click(".panel .when")
	s.see(".panel", "Changed since it was stored")

	s.Log("acknowledging, by keyboard alone")
	s.open("?page=alerts", s.admin)
	s.see("#open .acknowledge")
	s.do(`$('#open .search').focus()`)
	s.press(kb.Tab + kb.Enter)
	s.focusOn("#note")
	s.press(kb.Escape)
	s.focusOn("#open .acknowledge")
	s.press(kb.Enter)
	s.enter("#note", "note"+markup)
	s.press(kb.Enter)
	s.see("#outcome", "Acknowledged", "Many accounts viewed")
	s.see("#acknowledged li", "Many accounts viewed", "by demo-admin", "note"+markup)
	s.await(`$$('#open li').length === 2 && !window.ran && !$('main img')`)
	s.focusOn("h1")
	s.d.AwaitSQL(`SELECT count(*) = 1 FROM audit.alerts WHERE acknowledged_by = 'demo-admin'`)
	s.screenshot("alerts")

	s.window(360, 740, "dark")
	const fits = `$$('html, dialog[open]').every((e) => e.scrollWidth <= e.clientWidth)`
	s.await(fits)
	s.screenshot("narrow-alerts")
	s.choose("#severity", "critical")
	s.await(`$$('#open li').length === 1 && !$('#acknowledged li')`)
	s.click("#open .when")
	s.click(".panel .acknowledge")
	s.focusOn("#note")
	s.await(fits)
	s.screenshot("narrow-acknowledge")
	s.click("#confirm")
	s.see("#acknowledged li", "One address on many accounts")
	s.await(`!$('dialog[open]')`)

	s.open("?page=alerts", strings.TrimSpace(s.d.Run("token", "create", "--name=customers", "--role=viewer", "--scope=sourceType:CUSTOMER")))
	s.see("#open", "No open alerts", "your scope")
	s.await(`$$('#acknowledged li').length === 1 && !$('#acknowledged').textContent.includes('demo-admin')`)
}
