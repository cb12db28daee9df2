//go:build realkafka

package viewer_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/read/query"
)

// The suite's log has to stay whole, so the proxy adds what the API says after a drop.
func whatRetentionDroppedIsPointedOut(s *suite) {
	dropped := &query.Dropped{Lake: true}
	dropped.Message = "Dropped before 2019-07-01. " + dropped.Advice()
	member, err := json.Marshal(dropped)
	s.must(err)
	withMember := func(w http.ResponseWriter, r *http.Request) {
		answer := httptest.NewRecorder()
		s.real.ServeHTTP(answer, r)
		w.WriteHeader(answer.Code)
		_, _ = w.Write([]byte(strings.Replace(answer.Body.String(), "{", `{"dropped":`+string(member)+",", 1)))
	}

	s.fault.Store(&fault{"events", withMember})
	s.open(oneCustomer, s.auditor)
	s.see("#dropped", "Older events are not shown or counted", "before 2019-07-01")
	s.see("#dropped code", "auditsink query --lake")
	s.total(120)
	s.screenshot("dropped")
	s.fault.Store(nil)
	s.click("#search")
	s.await(`$('.events') && !$('#dropped .notice')`)

	id := uuid.NewString()
	s.fault.Store(&fault{"events/" + id, withMember})
	s.open(oneCustomer+"&event="+id, s.auditor)
	s.see(".panel [role=alert]", "Not found", "auditsink query --lake")
}
