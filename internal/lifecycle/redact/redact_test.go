package redact

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/position"
)

// fixture is a database and an archive. Its settings name no Kafka, which a redaction does without.
type fixture struct {
	*lifecycletest.Log
	t *testing.T
}

func newFixture(t *testing.T) *fixture { return &fixture{lifecycletest.New(t), t} }

var (
	forReal = Options{StallTimeout: time.Minute}
	dryRun  = Options{DryRun: true}
)

func (f *fixture) try(r *Request, options Options) (*Result, error) {
	f.t.Helper()
	f.Must(r.Check())
	return Run(f.t.Context(), f.Settings, f.Store, r, options)
}

// run fails unless the request matches so many events, and needs so many orders.
func (f *fixture) run(r *Request, options Options, matched, orders int) *Result {
	f.t.Helper()
	result, err := f.try(r, options)
	f.Must(err)
	if result.Matched != matched || len(result.Steps) != orders {
		f.t.Fatalf("%d events match and the orders are %+v; want %d and %d orders", result.Matched, result.Steps, matched, orders)
	}
	return result
}

func (f *fixture) archive() {
	f.t.Helper()
	archiver, err := archive.New(f.Settings, f.Store, slog.New(slog.DiscardHandler))
	f.Must(err)
	_, err = archiver.Flush(f.t.Context())
	f.Must(err)
}

func mentions(result *Result, part string) bool {
	return slices.ContainsFunc(result.OutOfReach, func(place string) bool { return strings.Contains(place, part) })
}

func TestRunReachesTheEventItsDeadLettersAndItsFile(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com", "page=1")
	f.Write(e, newEvent("cust-2", month(1), "email=bob@example.com"))
	f.WriteDeadLetter(`{"email":"ada@example.com"}`, month(1))
	f.WriteDeadLetter(`{"email":"bob@example.com"}`, month(1))
	f.archive()

	t.Log("a dry run and a request that fails change nothing")
	warned := Options{DryRun: true, FilterWarning: func(*filter.Selection) (string, error) { return "a warning", nil }}
	if result := f.run(requestFor(e, "detail.email"), warned, 1, 2); result.OutOfReach[0] != "a warning" || !mentions(result, "filters of holds") {
		t.Errorf("out of reach: %q", result.OutOfReach)
	}
	_, err := f.try(requestFor(e, "detail.emial"), forReal)
	wantError(t, err, "no event that matches has the field detail.emial")
	_, err = f.try(requestFor(newEvent("cust-3", month(1))), forReal)
	wantError(t, err, "was not found")
	f.Assert(`NOT EXISTS (SELECT FROM audit.outbox)`)

	f.StartInstance()
	if result := f.run(requestFor(e, "detail.email"), forReal, 1, 2); mentions(result, "archive file") {
		t.Errorf("out of reach: %q", result.OutOfReach)
	}
	f.Assert(`SELECT detail = '{"email":null,"page":"1"}' FROM audit.events WHERE event_id = $1`, e.ID)
	f.Assert(`SELECT string_agg(value, '') = '{"email":"bob@example.com"}' FROM audit.dead_letters`)
	f.Assert(`SELECT count(*) = 2 AND bool_and(in_archive) FROM audit.amendments`)
	f.run(requestFor(e, "detail.email"), forReal, 1, 0)

	t.Log("voiding touches no dead letter, and own events are never matched")
	void := requestFor(e)
	void.Filter, void.Void = filter.Filter{SourceID: []string{"cust-2", "dpo"}}, true
	f.run(void, forReal, 1, 1)
	f.run(void, forReal, 1, 0)
}

func TestWithNoInstanceOrdersAreQueuedOnlyOnce(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e)
	for _, says := range []string{"1 orders are queued", "earlier orders are still waiting"} {
		_, err := f.try(requestFor(e), Options{})
		if wantError(t, err, says); !errors.Is(err, errStalled) {
			t.Errorf("got %v, want errStalled", err)
		}
		f.Assert(`SELECT count(*) = 1 FROM audit.outbox`)
	}
	_, err := Resume(t.Context(), f.Settings, f.Store, 0)
	wantError(t, err, "earlier orders are still waiting")
	f.ApplyRequests()
	f.run(requestFor(e), Options{}, 1, 0)
}

func TestNothingIsOrderedForAnEventThatIsNotPublished(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e)
	f.Must(f.Store.AddPositions(t.Context(), []position.Position{{Log: position.Log{Topic: "commands"}}}))
	f.Exec(`UPDATE audit.positions SET next_offset = 1, pending_batches = $1`, []int64{e.BatchID})
	_, err := f.try(requestFor(e), Options{})
	wantError(t, err, "not published yet")
	f.Assert(`NOT EXISTS (SELECT FROM audit.outbox)`)
}

func TestAnEventThatOnlyTheArchiveHolds(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(8), "email=ada@example.com")
	f.Write(e, newEvent("cust-2", month(8), "email=bob@example.com"))
	f.archive()
	f.DropMonth(month(8))
	person := requestFor(e)
	person.Filter = filter.Filter{Entity: []string{"CUSTOMER/cust-1"}}

	url := f.Settings.Archive.URL
	f.Settings.Archive.URL = ""
	if result := f.run(person, dryRun, 0, 0); !mentions(result, "was not searched: --archive-url is not set") {
		t.Errorf("out of reach: %q", result.OutOfReach)
	}
	_, err := f.try(requestFor(e), dryRun)
	wantError(t, err, "was not searched")
	f.Settings.Archive.URL = url

	correction := requestFor(e, "detail.email")
	correction.Correction = "other"
	_, err = f.try(correction, forReal)
	wantError(t, err, "removed but not corrected")

	f.StartInstance()
	f.run(person, forReal, 1, 1)
	f.Assert(`SELECT in_archive FROM audit.amendments`)
	f.run(person, forReal, 1, 0)
}
