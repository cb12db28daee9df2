package api

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestOCSFFollowsTheStoredCatalogue(t *testing.T) {
	f := newFixture(t, 100)
	e := readtest.Event("b", readtest.Time("2026-03-02T10:00:00Z"))
	f.InsertBatch(t, e)
	_, err := f.SaveCatalog(t.Context(), postgres.Catalog{Actions: []postgres.CatalogEntry{{Name: e.Action, OCSFType: 300412}}}, event.Operator("test"))
	readtest.Must(t, err)
	f.TakeOwnEvents(t)
	const suspended = `"type_uid":300412,`

	file := f.request(t, token.Auditor, http.StatusOK, "/export?format=ocsf")
	if strings.Count(file, suspended) != 2 || strings.Count(file, "\n") != 2 || !strings.HasSuffix(file, `"remaining":"none"}}`+"\n") {
		t.Errorf("the export is %s", file)
	}
	f.expectRecords(t, "EVENTS_EXPORTED 2", "events")

	var poll struct {
		Events     []json.RawMessage
		NextCursor string
	}
	readtest.Must(t, json.Unmarshal([]byte(f.request(t, token.Viewer, http.StatusOK, "/feed?format=ocsf&targetId=b")), &poll))
	if len(poll.Events) != 1 || !strings.Contains(string(poll.Events[0]), suspended) {
		t.Errorf("the feed gave %s", poll.Events)
	}
	if next := f.request(t, token.Viewer, http.StatusOK, "/feed?format=ocsf&targetId=b&cursor="+poll.NextCursor); !strings.Contains(next, `"events":[]`) {
		t.Errorf("the next poll gave %s", next)
	}
	f.expectRecords(t, "EVENTS_SEARCHED 1", "events")

	if catalog := f.request(t, token.Viewer, http.StatusOK, "/catalog"); !strings.Contains(catalog, `"ocsfTypeUid":300412`) {
		t.Errorf("the catalogue is %s", catalog)
	}
	f.request(t, token.Auditor, http.StatusBadRequest, "/export?format=ocsf&columns=eventId")
	f.request(t, token.Viewer, http.StatusBadRequest, "/feed?format=csv")
}
