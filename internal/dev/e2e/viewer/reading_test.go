//go:build realkafka

package viewer_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

func (s *suite) total(n int) {
	s.Helper()
	s.await(`parseInt($('#total')?.textContent.replaceAll(',', '')) === %s`, n)
}

func (s *suite) address() url.Values {
	s.Helper()
	values, err := url.ParseQuery(eval[string](s.tab, `location.search.slice(1)`))
	s.must(err)
	return values
}

func (s *suite) wantAddress(name string, want ...string) {
	s.Helper()
	if got := s.address()[name]; !slices.Equal(got, want) {
		s.Errorf("the address has %s=%q, want %q", name, got, want)
	}
}

func (s *suite) search(expression string) {
	s.Helper()
	s.enter("#q", expression)
	s.press(kb.Enter)
}

func (s *suite) since(typed string) {
	s.Helper()
	s.click("#period")
	s.enter("#from", typed)
	s.press(kb.Enter)
}

// inTokyo is the browser's clock, so many minutes after noon UTC.
func (s *suite) inTokyo(minutes int) string {
	return s.noon.Add(9*time.Hour + time.Duration(minutes)*time.Minute).Format(time.DateTime)
}

func filtersLiveInTheAddress(s *suite) {
	s.open("", s.admin)
	s.total(generated) // the last week, without auditsink's own events
	s.screenshot("viewer")
	s.window(1280, 860, "dark")
	s.screenshot("dark")
	s.click("#own")
	s.await(`parseInt($('#total').textContent.replaceAll(',', '')) > %s`, generated)
	s.wantAddress("own", "show")
	s.screenshot("own")
	s.click("#own")
	s.total(generated)

	s.search("targetId:acc-0")
	s.total(0)
	s.click("#period")
	s.click("#period-all")
	s.total(40)
	s.search("targetId:acc-0 OR targetId:acc-1")
	s.total(80)
	s.focusOn("#q")
	s.wantAddress("q", "targetId:acc-0 OR targetId:acc-1")
	s.since(s.inTokyo(90))
	s.total(20)
	s.wantAddress("from", s.noon.Add(90*time.Minute).Format(time.RFC3339))
	s.choose("#voided", "true")
	s.total(1)

	s.do(`history.go(-3)`)
	s.total(40)
	s.await(`$('#q').value === 'targetId:acc-0' && $('#period').textContent === 'Any time' && $('#voided').value === ''`)
	s.do(`history.forward()`)
	s.total(80)
	run(s.tab, chromedp.Reload())
	s.total(80)
	s.see(".when", s.inTokyo(118))
	s.choose("#zone", "UTC")
	s.see(".when", s.noon.Add(118*time.Minute).Format(time.DateTime))
}

func filtersMeanWhatWasTyped(s *suite) {
	s.open(oneCustomer, s.viewer)
	s.total(120)
	s.since("30d")
	s.search("sourceId:cust-1 (action:viewed OR action:loged_in)")
	s.see("#warnings", "LOGED_IN", "did you mean LOGGED_IN?")
	s.total(120)
	s.screenshot("warning")
	s.click("#next")
	s.await(`$('#previous') && $$('.events li').length === 50`)
	s.wantAddress("from", "30d")

	s.open("?sourceType=employee&eventId="+url.QueryEscape("id"+markup), s.viewer)
	s.total(1)
	s.await(`!$('#warnings')`)
}

func pagingAndTimelines(s *suite) {
	s.open(oneCustomer+"&period=30d", s.viewer)
	page := func(newest, rows int) {
		s.Helper()
		s.await(`$('.when')?.textContent === %s && $$('.events li').length === %s`, s.inTokyo(newest), rows)
	}
	page(119, 50)
	s.click("#next")
	page(69, 50)
	s.click("#next")
	page(19, 20)
	s.await(`!$('#next')`)
	s.focusOn("h1")
	s.click("#previous")
	page(69, 50)
	s.choose("#order", "asc")
	page(0, 50)

	s.click(".events .entity")
	s.see("h1", "Timeline of account acc-0")
	s.total(40)
	s.click(".events .actor")
	s.see("h1", "Activity of customer cust-1")
	s.total(120)
}

func theHistogramNarrows(s *suite) {
	s.open(oneCustomer, s.viewer)
	s.see(".caption", "per 10 minutes")
	s.see("#zone", "Times in Asia/Tokyo")
	s.click("#bar-3")
	s.total(10)
	s.see("#period", s.inTokyo(30)[:16]+" to "+s.inTokyo(40)[:16])

	s.do(`history.back()`)
	s.total(120)
	run(s.tab, chromedp.DragAndDrop(chromedp.CSS("#bar-5"), chromedp.CSS("#bar-2")))
	s.total(40)

	s.do(`history.back()`)
	s.total(120)
	s.do(`$('#bars').focus()`)
	s.press(kb.Home + kb.ArrowRight)
	s.press(kb.ArrowRight+kb.ArrowRight, chromedp.ModifierShift)
	s.see(".caption", "30 events, "+s.inTokyo(10)+" to "+s.inTokyo(40))
	s.press(kb.Enter)
	s.total(30)
	s.focusOn("#bars")
}

func byKeyboard(s *suite) {
	s.open(oneCustomer, s.auditor)
	s.total(120)
	var stops []string
	for row := "event-" + s.amended; !slices.Contains(stops, row); {
		s.press(kb.Tab)
		s.await(`getComputedStyle(document.activeElement).outlineStyle === 'solid'`)
		if stops = append(stops, eval[string](s.tab, `document.activeElement.id`)); len(stops) > 50 {
			s.Fatalf("Tab does not reach the first event: %q", stops)
		}
	}
	for _, id := range strings.Fields("to-ingestion sign-out q period search voided own live zone order export evidence bars top-field") {
		if !slices.Contains(stops, id) {
			s.Errorf("Tab skips %s: %q", id, stops)
		}
	}

	before := s.reads.Load()
	s.press(kb.Enter)
	s.see(".panel", "Where it came from")
	s.focusOn("#close")
	s.wantAddress("event", s.amended)
	s.press(kb.Escape)
	s.await(`!location.search.includes('event=')`)
	s.focusOn("#event-" + s.amended)
	if n := s.reads.Load() - before; n != 1 {
		s.Errorf("a look at one event took %d requests, and each is audited", n)
	}
}

func markupStaysText(s *suite) {
	harmless := func() {
		s.Helper()
		s.await(`!window.ran && $$('main :is(img, script)').length === 0 && !document.body.textContent.includes('\u202e')`)
	}
	s.open("?"+url.Values{"service": {"service" + markup}}.Encode(), s.admin)
	s.see(".sentence", fmt.Sprintf("failed: CHANGE_REJECTED by bank user sourceU+202E%[1]s on account target%[1]s (change.ticketId: ticket%[1]s)", markup))
	s.see(".marks", "Warning", "Failed")
	harmless()
	s.screenshot("markup")

	s.click(".when")
	for _, field := range strings.Fields("id target service code message trace span role owner ticket key value") {
		s.see(".panel .facts", field+markup)
	}
	harmless()
	s.screenshot("markup-detail")
	s.click(".panel .actor")
	s.see("h1", "Activity of bank user sourceU+202E"+markup)
	s.do(`$('#q').value += ' outcome:FAILURE'`)
	s.click("#search") // the id survives the trip through the box
	s.see("[data-field=service] .include", "service"+markup)
	s.total(1)
	harmless()

	s.open("?page=ingestion&reason=bad_framing", s.admin)
	s.click(".letters .when")
	s.see(".panel", "key"+markup, "name"+markup, "header"+markup, "value"+markup)
	harmless()
	s.screenshot("dead-letter")
}

func proofsAndAmendments(s *suite) {
	s.open(oneCustomer, s.auditor)
	s.see("li:has(#event-"+s.voided+")", "Void")
	s.see("li:has(#event-"+s.amended+")", "Corrected", "Redacted")
	s.click("#event-" + s.amended)
	s.see("#amendments li", "detail.email", "privacy-desk", "erasure"+markup, "(Asia/Tokyo)")
	s.see(".panel", "emailredacted", "nameEva (corrected)", "Sealed in the ledger")
	s.screenshot("detail")
	s.click("#proof")
	if got := s.d.Try("", "verify", "--key", s.key+".pub", "--bundle", s.downloaded("proof-"+s.amended+".jsonl")); got.Code != 0 {
		s.Errorf("the downloaded proof does not verify: %+v", got)
	}

	s.open(oneCustomer+"&event="+s.altered, s.auditor)
	s.see(".panel [role=alert]", "Does not match the ledger")
	s.await(`!$('#proof')`)

	// A real event is unsealed for only a second.
	s.fault.Store(&fault{"events/" + s.voided, func(w http.ResponseWriter, r *http.Request) {
		answer := httptest.NewRecorder()
		s.real.ServeHTTP(answer, r)
		_, _ = io.WriteString(w, strings.Replace(answer.Body.String(), `"sealed"`, `"unsealed"`, 1))
	}})
	s.click("#close")
	s.click("#event-" + s.voided)
	s.see(".panel", "Not sealed yet")

	s.click("#amendments a")
	s.see(".panel .sentence", "voided event "+s.voided)
	s.click(".panel .entity")
	s.see(".events", "voided event "+s.voided) // one of auditsink's own, so no longer hidden
}

func aNarrowWindow(s *suite) {
	s.window(360, 740, "light")
	fits := func(name string) {
		s.Helper()
		s.await(`$$('html, dialog[open]').every((e) => e.scrollWidth <= e.clientWidth && e.clientWidth <= 360)`)
		s.screenshot("narrow-" + name)
	}
	s.open("", s.admin)
	s.total(generated)
	fits("top")
	s.click("#period")
	fits("period")
	s.click("#q")
	fits("suggestions")
	s.press(kb.Escape)
	s.click("#export")
	fits("export")
	s.press(kb.Escape)
	s.click("#top > summary")
	s.see(".include")
	fits("values")
	s.click("#top > summary")
	s.do(`$('h1').scrollIntoView()`)
	fits("events")
	s.open("?eventId="+s.marked, s.admin)
	s.total(1)
	s.click(".events .actor")
	s.see("h1", markup)
	s.click("#ledger summary")
	s.click("#top > summary")
	s.see(".include", markup)
	fits("markup")
	s.click(".when")
	s.see(".panel", "span"+markup)
	fits("detail")
	s.click("#close")
	s.click("#to-ingestion")
	s.see("#letters", "bad_framing")
	s.click("#lag summary")
	fits("ingestion")
}
