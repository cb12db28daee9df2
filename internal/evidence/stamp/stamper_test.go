package stamp

import (
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = ledgertest.Must

// fixture is a log with an authority.
type fixture struct {
	*ledgertest.Log
	tsa   *tsatest.Authority
	roots *Roots
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	tsa := tsatest.New(t)
	return &fixture{ledgertest.New(t), tsa, rootsOf(t, tsa.Roots)}
}

func (f *fixture) reader() stateReader {
	return stateReader{store: f.Store, roots: f.roots, trusted: f.Key.Public}
}

// stamper returns an instance's stamper, whose interval is an hour.
func (f *fixture) stamper(handler http.HandlerFunc) *stamper {
	return &stamper{
		stateReader: f.reader(), authorities: serveAuthorities(f.T, f.roots, handler),
		interval: time.Hour, lease: time.Hour, log: slog.New(slog.DiscardHandler),
	}
}

// grow seals one more batch.
func (f *fixture) grow() *ledger.Checkpoint {
	f.AddBatch(1, 1)
	return f.Seal()
}

func (f *fixture) ageStamps() {
	f.Exec(`UPDATE audit.stamps SET stored_at = stored_at - interval '2 hours'`)
}

// wantRound runs a round, and checks its error and how many stamps there then are.
func (f *fixture) wantRound(s *stamper, stamps int, failure string) {
	f.T.Helper()
	err := s.round(f.T.Context())
	if got := f.Count("audit.stamps"); got != stamps || (err == nil) != (failure == "") || err != nil && !strings.Contains(err.Error(), failure) {
		f.T.Errorf("got %d stamps and %v, want %d and %q", got, err, stamps, failure)
	}
}

func TestWhenACheckpointIsStamped(t *testing.T) {
	f := newFixture(t)
	s := f.stamper(f.tsa.Handler(nil))
	f.wantRound(s, 0, "")
	f.grow()
	f.wantRound(s, 1, "")
	f.grow()
	f.wantRound(s, 1, "")
	f.ageStamps()
	f.wantRound(s, 2, "")

	// A forged row does not delay the next stamp.
	f.AddStamp(f.grow(), []byte("forged"), time.Now())
	f.grow()
	f.wantRound(s, 4, "")

	f.ageStamps()
	f.wantRound(s, 4, "")
	f.Checkpoint(ledgertest.NewKey(t), 0)
	f.wantRound(s, 4, "left unstamped: it is not signed")
	f.RollBack(1)
	f.Checkpoint(f.Key, 1)
	f.wantRound(s, 4, "falls short of")
}

func TestTheLeaseAdmitsOneInstanceAndFencesALateOne(t *testing.T) {
	f := newFixture(t)
	f.grow()
	asked, answer, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	slow := f.stamper(func(w http.ResponseWriter, r *http.Request) {
		close(asked)
		select {
		case <-answer:
			f.tsa.Handler(nil)(w, r)
		case <-t.Context().Done():
		}
	})
	go func() { done <- slow.round(t.Context()) }()
	select {
	case <-asked:
	case err := <-done:
		t.Fatalf("the round ended without asking the authority: %v", err)
	}
	other := f.stamper(f.tsa.Handler(nil))
	f.wantRound(other, 0, "")

	f.Exec(`UPDATE audit.stamp_lease SET free_at = now()`)
	f.grow()
	f.wantRound(other, 1, "")
	close(answer)
	if err := <-done; err != nil || f.Count("audit.stamps") != 1 {
		t.Errorf("the instance that had lost the lease stored its stamp, or failed: %v", err)
	}
}

func TestIngestionIsPausedUnlessAValidStampIsRecent(t *testing.T) {
	f := newFixture(t)
	m, settings := monitor.New(slog.New(slog.DiscardHandler)), new(config.Settings)
	settings.Stamps.PauseAfter = time.Hour
	w := newWatcher(settings, m)
	if w.stateReader = f.reader(); !m.Paused() {
		t.Error("ingestion runs before the stamps were read")
	}
	want := func(when string, paused bool) {
		if must(t, w.round(t.Context())); m.Paused() != paused {
			t.Errorf("%s: paused is %t", when, !paused)
		}
	}
	want("when stamping was just turned on", false)
	f.Exec(`UPDATE audit.stamp_lease SET since = since - interval '2 hours'`)
	want("with no stamp for too long", true)
	f.AddStamp(f.grow(), []byte("forged"), time.Now())
	want("with a forged stamp", true)
	f.grow()
	must(t, f.stamper(f.tsa.Handler(nil)).round(t.Context()))
	want("with a new stamp", false)
	f.ageStamps()
	want("with an old stamp", true)
}

func TestNewestRefusesAMissingOrInvalidStamp(t *testing.T) {
	f := newFixture(t)
	_, _, missing := Newest(t.Context(), f.Store, f.roots)
	c := f.grow()
	f.AddStamp(c, tsatest.New(t).Token(c.Note), time.Now())
	_, _, untrusted := Newest(t.Context(), f.Store, f.roots)
	if missing == nil || untrusted == nil {
		t.Errorf("want two errors, got %v", errors.Join(missing, untrusted))
	}
	c = f.grow()
	f.AddStamp(c, f.tsa.Token(c.Note), time.Now())
	if newest, _, err := Newest(t.Context(), f.Store, f.roots); err != nil || newest.Checkpoint != c.Note {
		t.Errorf("got %v, %v", newest, err)
	}
}
