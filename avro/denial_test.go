package avro

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

func TestALastingDenialRefusesOnlyItsRecordsUntilItEnds(t *testing.T) {
	for status, body := range map[int]string{400: "secret", 403: `{"error_code":40301,"message":"secret"}`, 404: `{"error_code":40401}`, 410: "", 422: ""} {
		r := newRig(t)
		r.register(1)
		r.register(2)
		r.answer("/schemas/ids/2", status, body)
		if err := r.Prefetch(t.Context(), r.junk(1, 2)); err != nil || r.read(r.record(1)) != nil {
			t.Fatalf("HTTP %d: %v", status, err)
		}
		// Later records of that schema do not wait again.
		for range 3 {
			wantRefusal(t, r.read(r.record(2)), schemas.ReasonUnknownSchema, fmt.Sprint("HTTP ", status))
			r.clock = r.clock.Add(missTTL)
		}
		r.wantCost(20, denialPatience)
		if r.heal(); r.read(r.record(2)) != nil {
			t.Errorf("HTTP %d: the retry failed", status)
		}
	}
}

func TestADenialThatPassesRefusesNothing(t *testing.T) {
	r := newRig(t)
	r.register(1)
	r.answer("/schemas/ids/1", 403, "")
	r.onPause = func() {
		if r.paused >= denialPatience/2 {
			r.heal()
		}
	}
	r.batch(1, r.record(1))
}

func TestWhatSaysNothingOfASchemaStaysAnOutageEvenForOneID(t *testing.T) {
	for status, body := range map[int]string{401: "", 404: "<html>", 407: "", 408: "", 429: `{"error_code":42901}`, 500: ""} {
		r := newRig(t)
		r.register(1)
		r.answer("/schemas/ids/1", status, body)
		wantOutage(t, r.read(r.record(1)), fmt.Sprint("HTTP ", status))
	}
}

func TestADenialThatSpreadsToEveryIDIsAnOutage(t *testing.T) {
	r := newRig(t)
	r.register(1)
	r.answer("/schemas/ids/1", 403, "")
	r.onPause = func() { r.answer(unusedIDPath, 403, "") } // It still lists subjects.
	wantOutage(t, r.read(r.record(1)), "HTTP 403")
}

func TestALoginThatMayReadNoSchemaThatExistsIsAnOutage(t *testing.T) {
	r := newRig(t)
	r.register(1)
	r.register(2)
	r.answer("/schemas/ids/1", 403, "")
	r.answer("/schemas/ids/2", 403, "") // An unused id is still "not found".
	wantOutage(t, r.read(r.record(1)), "HTTP 403")
}

func TestARegistryThatDeniesEveryUnknownID(t *testing.T) {
	for _, warm := range []bool{false, true} {
		r := newRig(t)
		r.register(1)
		if warm {
			r.batch(1, r.record(1))
			r.answer("/subjects", 403, "")
		}
		r.fake.Intercept(func(w http.ResponseWriter, req *http.Request) bool {
			id, byID := strings.CutPrefix(req.URL.Path, "/schemas/ids/")
			if byID && id != "1" {
				w.WriteHeader(http.StatusForbidden)
			}
			return byID && id != "1"
		})
		wantRefusal(t, r.read(r.record(2)), schemas.ReasonUnknownSchema, "permission")
		wantRefusal(t, r.read(r.record(3)), schemas.ReasonUnknownSchema, "permission")
		r.wantCost(40, denialPatience+replicaLagPause)
	}
}

func TestADeniedReferenceIsNamed(t *testing.T) {
	r := newRig(t)
	r.fake.SeedSchema("kind", 1, 2, sr.Schema{Schema: `{"type":"enum","name":"Kind","symbols":["A"]}`})
	r.fake.SeedSchema("c", 1, 1, sr.Schema{Schema: recordOf("C", "k", `"Kind"`), References: []sr.SchemaReference{{Name: "Kind", Subject: "kind", Version: 1}}})
	r.answer("/subjects/kind/versions/1", 403, "")
	wantRefusal(t, r.read(r.record(1)), schemas.ReasonUnknownSchema, "subject kind")
}
