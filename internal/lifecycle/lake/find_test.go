package lake

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

func (f *fixture) history() *History {
	f.t.Helper()
	h, err := f.open().History(f.t.Context())
	f.Must(err)
	return h
}

// query runs what `auditsink query` does, on the lake unless h is nil.
func (f *fixture) query(h *History, search query.Search, limit int) (events, notes string) {
	f.t.Helper()
	direct, err := export.NewDirect(export.Job{Search: &search, Format: "jsonl", Limit: limit}, event.Actor{Type: "OPERATOR", ID: "tester"})
	if f.Must(err); h != nil {
		direct.UseLake(h)
	}
	var out, said strings.Builder
	f.Must(direct.Run(f.t.Context(), query.Reader{Store: f.Store}, func(write func(io.Writer) error) error { return write(&out) }, &said))
	return out.String(), said.String()
}

func TestQueryGivesWhatPostgresDoes(t *testing.T) {
	f := newFixture(t)
	old := f.write(3, 20, "iban=DE01")
	f.write(3, 20) // these have the same times
	f.write(1, 30, "iban=DE02")
	f.sync()
	h, entity := f.history(), filter.Filter{Entity: []string{"CUSTOMER/c3"}}
	for _, search := range []query.Search{
		{Own: new(false)}, {Order: "asc"}, {Filter: entity}, {Filter: filter.Filter{Query: "DE01 -sourceId:c1"}},
		{Filter: filter.Filter{Event: []string{old[4].EventID}}}, {Filter: filter.Filter{Event: []string{old[4].EventID, uuid.NewString()}}},
	} {
		for _, limit := range []int{0, 2, 34} {
			want, _ := f.query(nil, search, limit)
			if got, notes := f.query(h, search, limit); got != want || got == "" || strings.Contains(notes, "lake") {
				t.Errorf("%v, limit %d: the lake gives\n%s%s\nand Postgres\n%s", search.Values(), limit, got, notes, want)
			}
		}
	}
	if got, _ := f.query(h, query.Search{Own: new(true)}, 0); got != "" {
		t.Errorf("own events: %s", got)
	}
	f.Assert(`EXISTS (SELECT FROM audit.outbox WHERE request #>> '{event,detail,request}' = 'auditsink query --lake')`)

	want, _ := f.query(nil, query.Search{Filter: entity}, 0)
	f.DropMonth(lifecycletest.Month(3))
	if got, notes := f.query(nil, query.Search{Filter: entity}, 0); got == want || !strings.Contains(notes, "past what Postgres holds") {
		t.Errorf("after a drop, Postgres says %q", notes)
	}
	f.Log, _ = f.As(postgres.Reader)
	if got, notes := f.query(f.history(), query.Search{Filter: entity}, 0); got != want || strings.Contains(notes, "Postgres holds") {
		t.Errorf("after a drop, the lake gives\n%s%s", got, notes)
	}
}

func TestQueryFollowsAmendmentsBeforeTheLakeDoes(t *testing.T) {
	f := newFixture(t)
	events := f.write(2, 10, "name=Secret")
	f.sync()
	before := f.history()
	f.Redact(events[9], "detail.name", "")
	f.Redact(events[8], "detail.name", "Corrected")
	f.Void(events[7])
	f.WriteUnsealed(lifecycletest.Event("late", lifecycletest.Month(0)))
	during := filter.Range{To: filter.Time{Time: lifecycletest.Month(1)}}
	compare := func(h *History, behind bool) {
		t.Helper()
		for _, search := range []filter.Filter{{Range: during}, {Detail: []string{"name=Secret"}}} {
			for _, limit := range []int{0, 1} {
				want, _ := f.query(nil, query.Search{Filter: search}, limit)
				if got, notes := f.query(h, query.Search{Filter: search}, limit); got != want || behind && !strings.Contains(notes, "behind Postgres") {
					t.Errorf("%v: the lake gives\n%s%s\nand Postgres\n%s", search.Values(), got, notes, want)
				}
			}
		}
	}
	compare(f.history(), true)
	// The erasure takes away the file that the query was about to read.
	f.Seal()
	f.sync()
	compare(before, false)
}

func TestFindOpensOnlyFilesThatMayMatch(t *testing.T) {
	f := newFixture(t)
	old := f.write(2, 7)
	f.Write(lifecycletest.Event("z", lifecycletest.Month(1)))
	f.sync()
	table := f.history().table
	lost := table.Files[1].Name
	f.Must(os.WriteFile(filepath.Join(f.Settings.Lake.URL, lost), []byte("not Parquet at all"), 0o600))
	found := 0
	count := func(rows.Row) error { found++; return nil }
	find := func(by filter.Filter) error {
		s, err := by.Resolve(new(filter.Vocabulary))
		f.Must(err)
		return Find(t.Context(), table, s, count)
	}
	f.Must(find(filter.Filter{TargetID: []string{"acc-of-c2"}}))
	f.Must(find(filter.Filter{Range: filter.Range{To: filter.Time{Time: lifecycletest.Month(1)}}}))
	if f.Must(FindIDs(t.Context(), table, []uuid.UUID{old[5].ID, old[0].ID, uuid.Nil}, count)); found != 1+7+2 {
		t.Errorf("found %d rows", found)
	}
	lifecycletest.WantError(t, find(filter.Filter{TargetID: []string{"acc-of-z"}}), lost)
}
