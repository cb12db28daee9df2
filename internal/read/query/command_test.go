package query

import (
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
)

func TestALongCommandLineIsRecordedInFull(t *testing.T) {
	db := readtest.New(t)
	access := CommandAccess(event.Operator("olga"), "prove", "EVENTS", url.Values{
		"eventId": strings.Fields(strings.Repeat("0199c5a0-0000-7000-8000-000000000000 ", 300)), "targetId": {strings.Repeat("€", 4000)},
	})
	var notes, filter strings.Builder
	recorded, err := access.RecordCommand(t.Context(), db.Store, Proved, &notes)
	readtest.Must(t, err)
	records := db.TakeOwnEvents(t)
	for _, e := range records {
		part, _ := e.Detail.Get("filter")
		if id, _ := e.Detail.Get("requestId"); id != access.RequestID || !utf8.ValidString(part) {
			t.Errorf("a part has the request id %s and the filter %q", id, part)
		}
		filter.WriteString(part)
	}
	if last, _ := records[len(records)-1].Detail.Get("part"); !recorded || notes.Len() > 0 || filter.String() != access.Filter || last != "4 of 4" {
		t.Errorf("recorded: %t, with the note %q, %d of %d bytes, and the last part %q", recorded, &notes, filter.Len(), len(access.Filter), last)
	}
}
