package witness

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/witnesstest"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = ledgertest.Must

// fixture is a log with witnesses, whose URLs are full of secrets.
type fixture struct {
	*ledgertest.Log
	fakes     []*witnesstest.Fake
	settings  *config.Settings
	cosigners []*cosigner
	head      *ledger.Checkpoint
}

func newFixture(t *testing.T, witnesses int) *fixture {
	t.Parallel()
	f := &fixture{Log: ledgertest.New(t), settings: new(config.Settings)}
	f.settings.Ledger.SigningKeyFile = f.Key.Path
	for n := range witnesses {
		fake := witnesstest.NewFake(t, fmt.Sprint("w", n), f.Key.Public[0])
		f.fakes = append(f.fakes, fake)
		url := strings.Replace(fake.URL, "//", "//secret:secret@", 1) + "/secret"
		f.settings.Stamps.Witnesses = append(f.settings.Stamps.Witnesses, config.Hidden(fake.Key+" "+url))
	}
	f.cosigners = f.instance()
	return f
}

func (f *fixture) instance() []*cosigner {
	cosigners, err := newCosigners(f.settings, f.Store)
	must(f.T, err)
	return cosigners
}

// grow seals one more batch.
func (f *fixture) grow() {
	f.AddBatch(1, 1)
	f.head = f.Seal()
}

func (f *fixture) state() (s State) {
	must(f.T, f.Store.View(f.T.Context(), "read", func(tx pgx.Tx) (err error) {
		s, err = f.cosigners[0].witness.ReadState(f.T.Context(), tx, f.head.Origin())
		return err
	}))
	return s
}

// wantRound ends any back-off, and runs a round with the first witness. It checks the error, and
// the size that is then stored.
func (f *fixture) wantRound(size int64, failure string) {
	f.T.Helper()
	f.Exec(`UPDATE audit.cosignatures SET free_at = least(free_at, now())`)
	err := f.cosigners[0].round(f.T.Context())
	if got := f.state(); got.Size != size || (err == nil) != (failure == "") || (got.Problem() == nil) != (err == nil) ||
		err != nil && (!strings.Contains(err.Error(), failure) || strings.Contains(err.Error()+got.Failure, "secret")) {
		f.T.Errorf("got %v (%q) and %v, want %d and %q", got, got.Failure, err, size, failure)
	}
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestCosigningRecoversFromABadAnswerAndABadRow(t *testing.T) {
	f := newFixture(t, 2)
	fake := f.fakes[0]
	fake.RefuseExtensions()
	must(t, f.cosigners[0].round(t.Context()))
	f.grow()
	f.wantRound(1, "")

	f.grow()
	text := f.head.UntimedText()
	for failure, handler := range map[string]http.HandlerFunc{
		"EOF":      func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"HTTP 503": answer(503, ""),
		"HTTP 307": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, f.fakes[1].URL, http.StatusTemporaryRedirect)
		},
		"add the origin auditsink/v1/":     answer(404, ""),
		"answer is over":                   answer(200, strings.Repeat("x", 1<<20)),
		"its answer has no valid":          answer(200, "<html>"),
		"no valid cosignature":             answer(200, fake.Cosign("another text\n", time.Now())),
		"no valid cosignature by its key":  answer(200, f.fakes[1].Cosign(text, time.Now())),
		"has no valid cosignature by its ": answer(200, "\n"+fake.Cosign(text+"\n", time.Now())),
		"its clock says":                   answer(200, fake.Cosign(text, time.Now().Add(time.Hour))),
		"HTTP 409":                         answer(409, "-1\n"),
	} {
		fake.Instead(handler)
		if f.wantRound(1, failure); f.cosigners[0].forked.Load() {
			t.Errorf("%s counts as a fork", failure)
		}
	}
	fake.Instead(nil)
	f.wantRound(2, "")

	for _, edit := range []string{`DELETE FROM audit.cosignatures`, `UPDATE audit.cosignatures SET note = replace(note, E'\n3\n', E'\n4\n')`} {
		f.Exec(edit)
		f.grow()
		if f.state().cosigned != nil {
			t.Errorf("the row is believed after %s", edit)
		}
		f.wantRound(f.head.Size, "")
	}

	f.AddBatch(1, 1)
	f.Seal()
	f.Checkpoint(ledgertest.NewKey(t), 0)
	if err := f.cosigners[0].round(t.Context()); !errors.Is(err, ledger.ErrUnknownKey) || fake.Size(f.head.Origin()) != 4 {
		t.Errorf("a forged checkpoint was signed again and sent, or went unreported: %v", err)
	}
}

func TestAForkIsLoudUntilTheWitnessCosignsAgain(t *testing.T) {
	f := newFixture(t, 1)
	f.grow()
	f.grow()
	f.wantRound(2, "")
	f.RollBack(1)
	f.wantRound(2, "has cosigned 2 statements, and the ledger has 1")
	for range 2 { // another tree of the same size, and then a larger one
		f.grow()
		f.wantRound(2, "are not those that it cosigned")
	}
	if answers, err := AskConfigured(t.Context(), f.settings, f.Store); err != nil || !errors.Is(answers[0].Err, ErrFork) {
		t.Errorf("check is told %+v, %v", answers, err)
	}

	f.Exec(`UPDATE audit.cosignatures SET failure = '', forked = false, free_at = now() + interval '1 day'`)
	if err := f.cosigners[0].round(t.Context()); !errors.Is(err, ErrFork) || !f.cosigners[0].forked.Load() {
		t.Errorf("an edit of the table hides the fork: %v", err)
	}
	f.wantRound(2, "another history")
	f.fakes[0].Instead(answer(503, ""))
	if f.wantRound(2, "HTTP 503"); !f.state().Forked || !f.cosigners[0].forked.Load() {
		t.Error("an outage hides the fork")
	}

	f.fakes[0].Instead(nil)
	f.head = f.Checkpoint(f.Key, 1)
	if f.wantRound(3, ""); f.cosigners[0].forked.Load() {
		t.Error("the fork outlasts its era")
	}
}

func TestASlowWitnessHoldsUpNoOtherAndIsAskedByOneInstance(t *testing.T) {
	f := newFixture(t, 2)
	f.grow()
	asked, release, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	f.fakes[0].Instead(func(w http.ResponseWriter, _ *http.Request) {
		close(asked)
		select {
		case <-release:
		case <-t.Context().Done():
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	go func() { done <- f.cosigners[0].round(t.Context()) }()
	select {
	case <-asked:
	case err := <-done:
		t.Fatalf("the round ended without asking the witness: %v", err)
	}
	f.fakes[0].Instead(nil)
	other := f.instance()
	must(t, errors.Join(other[0].round(t.Context()), other[1].round(t.Context())))
	if slow, quick := f.fakes[0].Size(f.head.Origin()), f.fakes[1].Size(f.head.Origin()); slow != 0 || quick != 1 {
		t.Errorf("the slow witness is at %d, and the other at %d", slow, quick)
	}
	close(release)
	<-done //nolint:errcheck // only its end matters
	if err := other[0].round(t.Context()); err == nil || !strings.Contains(err.Error(), "HTTP 503") {
		t.Errorf("the other instance reports %v", err)
	}
}

func TestAWitnessThatIsKeptFromCosigningIsOverdue(t *testing.T) {
	f := newFixture(t, 1)
	f.grow()
	f.wantRound(1, "")
	f.backdate(0, time.Hour)
	f.Exec(`UPDATE audit.cosignatures SET free_at = now() + interval '1 day', since = now()`)
	if err := f.cosigners[0].round(t.Context()); err == nil || !strings.Contains(err.Error(), "nothing for 1h") {
		t.Errorf("got %v", err)
	}
	f.Exec(`UPDATE audit.cosignatures SET free_at = now() - interval '1 hour'`)
	f.wantRound(1, "")
}

// backdate replaces a witness's stored cosignature of the head by an older one.
func (f *fixture) backdate(n int, age time.Duration) {
	untimed, err := signUntimed(f.Key.Signer, f.head)
	must(f.T, err)
	f.Exec(`UPDATE audit.cosignatures SET note = $1 WHERE witness = $2`,
		untimed.Note+f.fakes[n].Cosign(f.head.UntimedText(), time.Now().Add(-age)), f.cosigners[n].witness.id())
}
