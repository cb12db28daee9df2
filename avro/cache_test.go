package avro

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/schemas"
)

// junk is n records with the ids from first on.
func (r *rig) junk(first, n int) (records []*kgo.Record) {
	for i := range n {
		records = append(records, r.record(first+i))
	}
	return records
}

// batch reads records as the processor does, and checks how many land.
func (r *rig) batch(wantLanded int, records ...*kgo.Record) {
	r.t.Helper()
	if err := r.Prefetch(r.t.Context(), records); err != nil {
		r.t.Fatal(err)
	}
	landed := 0
	for _, record := range records {
		if err := r.read(record); err == nil {
			landed++
		} else {
			wantRefusal(r.t, err, schemas.ReasonUnknownSchema, "not in the registry")
		}
	}
	if landed != wantLanded {
		r.t.Fatalf("%d records landed, want %d", landed, wantLanded)
	}
}

func (r *rig) wantCost(requests int64, paused time.Duration) {
	r.t.Helper()
	if got := r.requests.Load(); got > requests || r.paused != paused {
		r.t.Fatalf("%d requests and %v of pauses, want at most %d and %v", got, r.paused, requests, paused)
	}
}

func TestLaggingReplicaIsAskedAgainAfterOnePause(t *testing.T) {
	r := newRig(t)
	r.onPause = func() { r.register(2) }
	r.batch(1, r.junk(1, 5)...)
	r.wantCost(10, replicaLagPause)
}

func TestAnOldMissIsNoConfirmation(t *testing.T) {
	r := newRig(t)
	r.batch(0, r.record(1))
	r.clock = r.clock.Add(time.Hour)
	r.onPause = func() { r.register(1) }
	r.batch(1, r.record(1))
}

func TestOldRecordNeedsNoPauseAndItsRetrySeesTheNewSchema(t *testing.T) {
	r := newRig(t)
	old := r.record(1)
	r.clock = r.clock.Add(time.Hour)
	r.batch(0, old)
	r.batch(0, old)
	r.wantCost(1, 0)
	r.register(1)
	r.clock = r.clock.Add(missTTL)
	if err := r.read(old); err != nil {
		t.Fatal(err)
	}
}

func TestOneUnknownIDRepeated(t *testing.T) {
	r := newRig(t)
	r.register(1)
	for range 20 {
		records := []*kgo.Record{r.record(1)}
		for range 100 {
			records = append(records, r.record(2))
		}
		r.batch(1, records...)
	}
	r.wantCost(3+19, replicaLagPause+19*recheckPause)
	r.register(2)
	r.batch(1, r.record(2))
}

func TestNewSchemaAmongManyUnknownIDs(t *testing.T) {
	r := newRig(t)
	r.register(1)
	for i := 1; i <= 3; i++ {
		// It shows only during the pause, under an id that the last batch was denied.
		r.onPause = func() { r.register(1000*i + 7) }
		r.batch(2+min(i-1, 1), append(r.junk(1000*(i-1)+2, 1999), r.record(1), r.byGUID(uuid.UUID{byte(i)}))...)
	}
	r.wantCost(1+3*(3+sampleSize), 3*replicaLagPause)
}

func TestBacklogOfDistinctIDsSharesOneListing(t *testing.T) {
	r := newRig(t)
	r.register(1)
	records := r.junk(1, 5000)
	r.clock = r.clock.Add(time.Hour)
	r.batch(1, records[:1000]...)
	r.batch(0, records[1000:]...)
	r.wantCost(3+2*sampleSize, 0)
}

// hide makes the registry list only the schema with id 1.
func (r *rig) hide() {
	r.register(1)
	r.answer("/schemas", 200, `[{"id":1}]`)
}

func TestSchemasThatTheListOmitsAreReadOnAColdStart(t *testing.T) {
	for name, c := range map[string]struct{ first, valid, copies, junk int }{
		"a backlog of 40":               {2, 40, 1, 0},
		"more than are always asked":    {2, 2 * maxAskedEach, 1, 0},
		"one, anywhere in a small lot":  {1050, 1, 1, maxAskedEach - 1},
		"one below a flood":             {2, 1, 1, 2000},
		"one above a flood":             {100_001, 1, 1, 2000},
		"one used twice within a flood": {1501, 1, 2, 2000},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.hide()
			var records []*kgo.Record
			for _, junk := range r.junk(1000, c.junk) {
				if !bytes.Equal(junk.Value, r.record(c.first).Value) {
					records = append(records, junk)
				}
			}
			for id := c.first; id < c.first+c.valid; id++ {
				r.register(id)
				records = append(records, slices.Repeat(r.junk(id, 1), c.copies)...)
			}
			r.batch(c.valid*c.copies, records...)
		})
	}
}

func TestASchemaLostInAFloodIsReadOnRetryAndEndsTrustInTheList(t *testing.T) {
	r := newRig(t)
	r.hide()
	r.register(1501)
	r.register(4501)
	r.batch(0, r.junk(1000, 2000)...)
	wantRefusal(t, r.read(r.record(1501)), schemas.ReasonUnknownSchema, "a retry will ask")
	r.clock = r.clock.Add(missTTL)
	r.batch(1, r.record(1501))
	r.batch(1, r.junk(4000, 2000)...)
}

func TestPoorListingRefusesNothingValid(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"forbidden": func(r *rig) { r.answer("/schemas", 403, "") },
		"empty":     func(r *rig) { r.answer("/schemas", 200, "[]") },
		"filtered":  func(r *rig) { r.answer("/schemas", 200, `[{"id":999}]`) },
		"one entry a page, no GUIDs": func(r *rig) {
			r.fake.Intercept(func(w http.ResponseWriter, req *http.Request) bool {
				if req.URL.Path != "/schemas" {
					return false
				}
				offset, _ := strconv.Atoi(req.URL.Query().Get("offset"))
				_, _ = fmt.Fprint(w, []string{`[{"id":1}]`, `[{"id":2}]`, `[{"id":3}]`, `[]`}[offset])
				return true
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.register(1)
			r.batch(1, r.record(1))
			r.register(2)
			r.register(3)
			schema, _ := r.fake.GetSchema("Command2", 1)
			spoil(r)
			r.batch(2, append(r.junk(3, 2*maxAskedEach), r.byGUID(uuid.MustParse(schema.GUID)))...)
		})
	}
}

func TestCachesAreBounded(t *testing.T) {
	r := newRig(t)
	r.register(1)
	if err := r.Prefetch(t.Context(), r.junk(2, maxUnknown+10)); err != nil || r.cache.unknown.Len() != maxUnknown {
		t.Errorf("%d misses, %v", r.cache.unknown.Len(), err)
	}
	r = newRig(t)
	r.answer("", 200, `{"schema":"\"int\""}`)
	if err := r.Prefetch(t.Context(), r.junk(1, maxKnown+10)); err != nil || r.cache.known.Len() != maxKnown {
		t.Errorf("%d plans, %v", r.cache.known.Len(), err)
	}
}
