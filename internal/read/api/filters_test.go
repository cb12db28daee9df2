package api

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/schemas"
)

func TestFiltersAreReadAsTheyWereMeant(t *testing.T) {
	f := newFixture(t, 1000)
	readtest.SaveCatalog(t, f.Store)
	now := event.Now()
	ofCards := readtest.WithProducersID(readtest.Event("of-cards", now), "cards", "order/1")
	f.Insert(t, ofCards, readtest.WithProducersID(readtest.Event("of-loans", now), "loans", "order/1"))
	for i, refused := range []time.Time{now, now.Add(-48 * time.Hour)} {
		d := &event.DeadLetter{RefusedAt: refused, Reason: schemas.ReasonUnknownAction, State: event.StateWaiting}
		d.RecordID, d.Topic, d.Offset, d.Form = uuid.New(), "commands", int64(i), event.FormOriginal
		f.InsertLetter(t, d)
	}

	for _, c := range []struct {
		target string
		status int
		says   string
	}{
		{"/events?action=veiwed,viewed&limit=1", 200, `"warnings":["the catalogue has no action \"VEIWED\", which is searched for all the same; did you mean VIEWED?"]`},
		{"/counts?action=veiwed", 200, "did you mean VIEWED?"},
		{"/counts?from=30d&action=viewed&targetId=of-cards", 200, `"total":1`},
		{"/counts?from=0001-01-01&to=9000-01-01", 400, "over 1000 buckets"},
		{"/counts?from=0001-01-01", 200, `"total":3`},
		{"/counts?to=0001-01-01", 200, `"total":0`},
		{"/events?to=0001-01-01", 200, `{"events":[],"nextCursor":null}`},
		{"/events?action=,", 400, "action: must not be blank"},
		{"/events/order%2F1", 400, `service: must say which is meant`},
		{"/events/order%2F1?service=cards", 200, ofCards.EventID},
		{"/events/order-2", 404, "no such event"},
		{"/dead-letters?reason=Too_Large,+UNKNOWN_ACTION&state=Waiting,landed", 200, `"count":2`},
		{"/dead-letters?reason=unknown_acton", 200, "did you mean unknown_action?"},
		{"/dead-letters?from=1d", 200, `"count":1`},
		{"POST /dead-letters/discard?topic=commands&reason=,", 400, "reason: must not be blank"},
		{"POST /dead-letters/discard?to=0001-01-01", 200, `{"count":0}`},
		{"POST /dead-letters/discard?to=1d", 200, `{"count":1}`},
	} {
		if body := f.request(t, token.Admin, c.status, c.target); !strings.Contains(body, c.says) {
			t.Errorf("%s gave %.400s, want %s", c.target, body, c.says)
		}
	}

	f.TakeOwnEvents(t)
	f.request(t, token.Viewer, 200, "/events?action=login,viewed&attribute=customerId=c-1&limit=5")
	f.expectRecords(t, "EVENTS_SEARCHED action=LOGGED_IN&action=VIEWED&attribute=CUSTOMER_ID=c-1&limit=5", "filter")
	f.request(t, token.Viewer, 200, "/events?from=30d")
	if _, err := time.Parse(time.RFC3339, strings.TrimPrefix(f.records(t, "filter"), "EVENTS_SEARCHED from=")); err != nil {
		t.Errorf("a relative time was not recorded as an instant: %v", err)
	}

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, f.http.URL+root+"/export?format=CSV&action=veiwed%0A監査", nil)
	readtest.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+f.tokens[token.Auditor])
	response, err := f.http.Client().Do(request)
	readtest.Must(t, err)
	defer response.Body.Close()
	if warning := response.Header.Get("X-Filter-Warning"); !strings.Contains(warning, `VEIWED\\n\u76e3`) {
		t.Errorf("the export's warning is %s", warning)
	}
}
