package redact

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	reading "github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/wordindex"
)

func TestWhichRecordedExpressionsAreErased(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	readtest.SaveCatalog(t, f.Store)
	hers, his := newEvent("cust-42", month(1), "email=a&a@example.com", "name=Søren Kierkegaard", "currency=EUR", "pin=1234"), newEvent("cust-7", month(2), "currency=EUR")
	hers.Source.Meta = schemas.Attributes{{Key: "IP_ADDRESS", Value: "192.0.2.1"}}
	hers.Message, his.Message = "Payment declined", "Payment declined"
	reads := map[*event.Event]bool{}
	for text, erased := range map[string]bool{
		`CUST-42`: true, `a -sourceId:cust-42`: true, `entity:client/cust-42 OR b`: true, `customerId:(x OR cust-42)`: true, `"calls of cust-42"`: true,
		`-targetType:ACCOUNT targetId:cust-42`: true, `A%26A@EXAMPLE.COM`: true, `detail.email:a%26a@ex*`: true, `søren`: true, `kierke*`: true,
		`ip:192.0.2.1`: true, `detail.pin:1234`: true, `(søren kierkegaard`: true, `custmer:cust-42`: true,
		`cust-420`: false, `cust*`: false, `targetType:ACCOUNT targetId:cust-42`: false, `detail.page:1234`: false, `eur`: false,
		`payment`: false, `"payment declined"`: false, `sørensen`: false, `-outcome:FAILURE`: false,
	} {
		e := recordedRead("EVENTS_SEARCHED", "limit=5&q="+text)
		reads[e] = erased
	}
	for _, text := range []string{"q=cust-42", "entity=CUSTOMER/cust-42"} {
		poll := recordedRead(reading.Searched, text)
		poll.Target.ID, reads[poll] = reading.FeedTarget, true
	}
	stored := []*event.Event{hers, his}
	for e := range reads {
		stored = append(stored, e)
	}
	f.Write(stored...)

	for _, by := range []filter.Filter{{Entity: []string{"CUSTOMER/cust-42"}}, {Query: "entity:client/cust-42"}} {
		if by.Query != "" { // the second request has the word index to ask
			_, err := wordindex.Follower().Step(t.Context(), f.Store)
			f.Must(err)
			// Only a scan of all events would come upon this word, and take it for one that others have too.
			f.Exec(`UPDATE audit.events SET message = message || ' Kierkegaard' WHERE event_id = $1`, his.ID)
		}
		r := requestFor(hers)
		r.Filter = by
		result, err := f.try(r, dryRun)
		f.Must(err)
		for e, want := range reads {
			got := false
			for _, step := range result.Steps {
				got = got || step.Event == e.ID
			}
			if text, _ := e.Detail.Get("filter"); got != want {
				t.Errorf("%v: the erasure of %s is %v, want %v", by.Values(), text, got, want)
			}
		}
	}
}
