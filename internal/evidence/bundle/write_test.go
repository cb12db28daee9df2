package bundle

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = ledgertest.Must

// correction replaces detail.amount, and erases the message.
var correction = event.Order{Fields: map[string]*event.Correction{
	"detail.amount": {Value: "12", Salt: []byte("0123456789abcdef")}, "message": nil,
}}

// fixture is a log with a time-stamping authority.
type fixture struct {
	*ledgertest.Log
	tsa   *tsatest.Authority
	roots *stamp.Roots
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	tsa := tsatest.New(t)
	roots, err := stamp.LoadRoots(tsa.Roots)
	must(t, err)
	return &fixture{ledgertest.New(t), tsa, roots}
}

func (f *fixture) sealAndStamp() *ledger.Checkpoint {
	c := f.Seal()
	f.AddStamp(c, f.tsa.Token(c.Note), time.Now())
	return c
}

// write writes the bundle of some events, without waiting for a sealer.
func (f *fixture) write(out io.Writer, events ...*event.Event) (counts Counts, err error) {
	var only filter.Filter
	for _, e := range events {
		only.Event = append(only.Event, e.EventID)
	}
	where, err := only.Where()
	must(f.T, err)
	err = f.Store.View(f.T.Context(), "prove", func(tx pgx.Tx) (err error) {
		counts, err = Write(f.T.Context(), tx, where, out)
		return err
	})
	return counts, err
}

func (f *fixture) bundle(events ...*event.Event) string {
	f.T.Helper()
	var out strings.Builder
	_, err := f.write(&out, events...)
	must(f.T, err)
	return out.String()
}

// wantReport checks a bundle, and requires a phrase in the report or its summary.
func (f *fixture) wantReport(bundle string, tampered bool, phrase string) {
	f.T.Helper()
	report, err := Check(strings.NewReader(bundle), Options{Keys: f.Key.Public, Roots: f.roots})
	must(f.T, err)
	var text strings.Builder
	report.Print(&text)
	if tampered != (report.Problems > 0) || !strings.Contains(text.String()+report.Summary(), phrase) {
		f.T.Errorf("want tampered to be %t, and %q:\n%s%s", tampered, phrase, &text, report.Summary())
	}
}

func TestABundleHoldsTheSealedEventsThatMatch(t *testing.T) {
	f := newFixture(t)
	first := f.AddBatch(1, 3)
	if _, err := f.write(io.Discard, first...); !errors.Is(err, ErrNoCheckpoint) {
		t.Errorf("before the first checkpoint: %v", err)
	}
	second := f.AddBatch(2, 2)
	f.Amend(second[0], correction)
	f.Seal()
	f.Amend(first[2], event.Order{Void: true})
	var out strings.Builder
	counts, err := f.write(&out, first[1], first[2], second[0], f.AddBatch(1, 1)[0])
	if err != nil || counts != (Counts{Proven: 2, Unsealed: 2}) {
		t.Errorf("got %+v, %v; want an unsealed batch and an unsealed voiding left out", counts, err)
	}
	f.wantReport(out.String(), false, "Intact: 2 events")
	for _, other := range []*event.Event{first[0], first[2], second[1]} {
		if strings.Contains(out.String(), other.EventID) {
			t.Errorf("the bundle shows event %s", other.ID)
		}
	}
}

func TestAnEventThatDiffersFromTheLedgerIsRefused(t *testing.T) {
	f := newFixture(t)
	events, rewritten := f.AddBatch(1, 4), f.AddBatch(1, 1)[0]
	f.Amend(events[0], event.Order{Void: true})
	f.Seal()
	events[0].Voided, events[1].Voided, events[2].Action, events[3].BatchID, rewritten.Action = false, true, "DELETED", 9999, "DELETED"
	events = append(events, rewritten)
	for _, e := range events {
		f.Replace(e)
	}
	f.RehashBatch(rewritten.BatchID)
	for i, e := range events {
		if _, err := f.write(io.Discard, e); !errors.Is(err, ErrMismatch) {
			t.Errorf("event %d: got %v", i, err)
		}
	}
}

func TestProveNeedsEveryEventThatWasNamed(t *testing.T) {
	for _, c := range []struct {
		counts Counts
		ids    []string
		want   string
	}{
		{Counts{1, 5}, nil, ""}, {Counts{1, 0}, []string{"a", "a"}, ""}, {Counts{}, nil, "no event matches"},
		{Counts{0, 2}, nil, "2 are not sealed"}, {Counts{1, 0}, []string{"a", "b"}, "only 1 events"},
	} {
		if err := c.counts.require(c.ids); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
