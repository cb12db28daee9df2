//go:build realkafka

package viewer_test

import (
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// sendAll stores n events from ten days ago, which the last week's total leaves out.
func (s *suite) sendAll(n int, change func(i int, c *checker.Content)) {
	var records []rig.Record
	for i := range n {
		c := rig.Viewed("acc-apart")
		c.SourceID, c.Time = "cust-apart", s.noon
		change(i, &c)
		records = append(records, s.d.Command(c))
	}
	s.d.Send(records...)
	s.d.Drain()
}

func (s *suite) inBox(expression string) {
	s.Helper()
	s.await(`$('#q').value === %s`, expression)
}

func releasedAddressesBecomeExpressions(s *suite) {
	s.open(oneCustomer+"&action=viewed,login&targetId=acc-0&targetId=acc-1&detail=name=Ada&detail=name=Eva&detail=email=ada@example.com", s.viewer)
	s.total(80)
	const same = `sourceType:CUSTOMER (action:viewed OR action:login) sourceId:cust-1 (targetId:acc-0 OR targetId:acc-1) ` +
		`(detail.name:Ada OR detail.name:Eva) detail.email:ada@example.com`
	s.inBox(same)
	s.search(same + " voided:false")
	s.total(79)
	s.wantAddress("targetId")
}

func theBoxSuggests(s *suite) {
	s.open("?period=all", s.viewer)
	s.see(".include")
	var asked atomic.Int64
	s.fault.Store(&fault{"top", func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		s.real.ServeHTTP(w, r)
	}})
	s.click("#q")
	s.press("-act" + kb.ArrowDown + kb.Enter)
	s.press("log")
	s.see("#suggestions", "action:LOGGED_IN", "An attempt to log in")
	s.screenshot("suggestions")
	s.press(kb.ArrowDown + kb.ArrowDown + kb.Tab)
	s.inBox("-action:LOGGED_OUT ")
	s.wantAddress("q") // taking a suggestion is no search

	s.press("sourceId:cust-")
	s.see("#suggestion-0", "sourceId:cust-1", "120 events")
	s.click("#suggestion-0")
	s.inBox("-action:LOGGED_OUT sourceId:cust-1 ")
	if n := asked.Load(); n != 1 {
		s.Errorf("typing asked for top values %d times, and each is recorded", n)
	}
	s.press(kb.Enter)
	s.total(120)
}

func topValuesNarrow(s *suite) {
	awkward := []string{`a "b" \c OR (d*`, "two\nlines", "OR", "x*", "x-1", "x,1", "-x"}
	s.sendAll(len(awkward), func(i int, c *checker.Content) { c.SourceID, c.TargetID, c.Service = awkward[i], "acc-awkward", "svc" })
	const either = "targetId:acc-awkward OR targetId:acc-0"
	s.open("?q="+url.QueryEscape(either), s.viewer)
	s.total(40 + len(awkward))
	s.click("[data-field=sourceId] .exclude")
	s.total(len(awkward))
	s.inBox("(" + either + ") -sourceId:cust-1")
	for i := range awkward {
		s.click("[data-field=sourceId] a.exclude")
		s.total(len(awkward) - 1 - i)
	}
	// Every value also survives an edit of the box, with its line break.
	s.do(`$('#q').value = $('#q').value.replace(' -sourceId:cust-1', '')`)
	s.click("#search")
	s.total(40)

	s.choose("#top-field", "detail.name")
	s.click(`[data-field="detail.name"] a.include`)
	s.await(`$('#q').value.endsWith(' detail.name:Ada')`)
	s.see(`[data-field="detail.name"] a.include`, "Ada")

	s.fault.Store(&fault{"top", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("by") == "action" {
			w.WriteHeader(http.StatusGatewayTimeout)
			return
		}
		<-r.Context().Done()
	}})
	s.search("targetId:acc-awkward")
	s.awaitBusy(`$$('.events li').length === %s && $('[data-field=action]').textContent.includes('took too long')`, len(awkward))
	s.fault.Store(nil)
	s.search("targetId:acc-0")
	s.see("[data-field=outcome]", "40 with none")
}

func pickingDays(s *suite) {
	s.open(oneCustomer+"&from="+s.noon.Add(24*time.Hour).Format(time.RFC3339), s.viewer)
	s.total(0)
	day := func(days int) string { return s.noon.AddDate(0, 0, days).Format(time.DateOnly) }
	s.click("#period")
	s.click("#day-" + day(1))
	s.press(kb.ArrowUp + kb.ArrowRight + kb.Enter)
	s.screenshot("period")
	s.click("#apply")
	s.total(120)
	s.focusOn("#period")
	// Both days are included, and they are Tokyo's.
	s.wantAddress("from", day(-6)+"T15:00:00Z")
	s.wantAddress("to", day(1)+"T15:00:00Z")
}

func anIDOffersItsTimeline(s *suite) {
	s.sendAll(4, func(i int, c *checker.Content) {
		c.SourceType = "BANK_USER"
		switch i {
		case 0:
			c.SourceType, c.SourceID = "CUSTOMER", "Cust-65"
		case 1:
			c.TargetType, c.TargetID = "CUSTOMER", "Cust-65"
		default:
			c.TargetType, c.TargetMeta = []string{"ACCOUNT", "CARD"}[i-2], checker.Map{"CUSTOMER_ID": "Cust-65"}
		}
	})
	offered := func(results int) {
		s.Helper()
		s.total(results)
		s.see(".offer", "timeline of customer Cust-65", "accounts and cards", "4 events")
	}
	s.open("?targetId=Cust-65", s.viewer)
	offered(1)
	s.screenshot("timeline")
	s.search("cust-65")
	offered(4)
	s.search("sourceId:Cust-65 from:1h")
	offered(0)
	s.click(".offer a")
	s.see("h1", "Timeline of customer Cust-65")
	s.total(4)
	s.search("acc-apart -Cust-65")
	s.await(`$$('.offer a').map((a) => a.textContent).join() === 'Open the timeline of account acc-apart'`)
}
