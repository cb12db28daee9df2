package witness

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

func (f *fixture) cosignAll() {
	f.T.Helper()
	for _, c := range f.cosigners {
		must(f.T, c.round(f.T.Context()))
	}
}

// policy names all the witnesses, with their URLs if online. The sample events are from January
// 2026, so it allows any age.
func (f *fixture) policy(quorum int, online bool) *Policy {
	p := &Policy{Origin: &ledger.Checkpoint{Ledger: f.ID}, Quorum: quorum, MaxAge: 100 * 365 * 24 * time.Hour}
	for _, c := range f.cosigners {
		w := *c.witness
		if !online {
			w.url = ""
		}
		p.Witnesses = append(p.Witnesses, &w)
	}
	return p
}

func (f *fixture) wantResult(report *verify.Report, err error, want verify.Status, phrases ...string) {
	f.T.Helper()
	result, err := verify.Conclude(report, err)
	var text strings.Builder
	result.Print(&text)
	fmt.Fprintln(&text, err)
	for _, phrase := range phrases {
		if result.Status != want || !strings.Contains(text.String(), phrase) || strings.Contains(text.String(), "secret") {
			f.T.Errorf("got %s, want %s and %q:\n%s", result.Status, want, phrase, &text)
		}
	}
}

// wantVerdict verifies the whole database, as the command does.
func (f *fixture) wantVerdict(p *Policy, want verify.Status, phrases ...string) {
	f.T.Helper()
	v := p.Ask(f.T.Context(), f.Store)
	report, err := verify.Database(f.T.Context(), f.Store, verify.Options{Keys: f.Key.Public, Meter: new(progress.Meter), ExtraCheck: v.Check})
	f.wantResult(report, errors.Join(err, v.Shortfall), want, phrases...)
}

func TestVerifyNeedsAQuorum(t *testing.T) {
	f := newFixture(t, 3)
	f.grow()
	f.wantVerdict(f.policy(2, true), verify.Unchecked, "0 witnesses vouch", "cosigned nothing")
	f.cosignAll()
	f.grow()
	must(t, f.cosigners[0].round(t.Context()))
	f.wantVerdict(nil, verify.Intact, "cosignatures were not checked")
	f.wantVerdict(f.policy(1, false), verify.Intact, "up to statement 2 of 2", "s old", "would not show")
	f.wantVerdict(f.policy(2, true), verify.Intact, "up to statement 1 of 2", "w0 confirms now")
	if size := f.fakes[1].Size(f.head.Origin()); size != 1 {
		t.Errorf("verify moved a witness on to %d", size)
	}

	hourly := f.policy(2, true)
	hourly.MaxAge = time.Hour
	f.wantVerdict(hourly, verify.Unchecked, "from statement 1 on")
	f.cosignAll()
	f.fakes[1].Instead(answer(503, ""))
	f.fakes[2].Instead(answer(409, "99\n"))
	f.wantVerdict(hourly, verify.Intact, "w1 cosigned 2 statements", "w2 disputes")
	f.backdate(1, 2*time.Hour)
	f.wantVerdict(hourly, verify.Tampered, "w2 disputes", "w1 does not count: its cosignature is 2h")
	f.fakes[2].Instead(answer(403, ""))
	f.wantVerdict(hourly, verify.Unchecked, "1 witnesses vouch", "w2 does not count")
}

func TestForgedCosignaturesAreFound(t *testing.T) {
	f := newFixture(t, 2)
	f.grow()
	f.cosignAll()
	f.Exec(`ALTER TABLE audit.cosignatures DROP CONSTRAINT cosignatures_pkey; CREATE TABLE public.kept AS TABLE audit.cosignatures`)
	for edit, want := range map[string]verify.Status{
		`UPDATE audit.cosignatures SET note = replace(note, E'\n1\n', E'\n0\n')`:                     verify.Tampered,
		`UPDATE audit.cosignatures SET note = (SELECT note FROM public.kept WHERE witness ~ '^w0')`:  verify.Tampered,
		`UPDATE audit.cosignatures c SET (witness, note) = (SELECT witness, note FROM kept LIMIT 1)`: verify.Unchecked,
		`DELETE FROM audit.cosignatures`: verify.Unchecked,
	} {
		f.Exec(edit)
		f.wantVerdict(f.policy(2, false), want, "witnesses vouch")
		f.Exec(`DELETE FROM audit.cosignatures; INSERT INTO audit.cosignatures TABLE public.kept`)
	}
	f.Exec(`DELETE FROM audit.cosignatures`)
	f.wantVerdict(f.policy(2, true), verify.Intact, "up to statement 1 of 1")
}

func TestTheKeysHolderCannotRewriteHistoryUnseen(t *testing.T) {
	f := newFixture(t, 1)
	f.grow()
	f.cosignAll()
	f.Exec(`CREATE TABLE public.first AS TABLE audit.cosignatures`)
	f.grow()
	f.cosignAll()
	f.Exec(`CREATE TABLE public.second AS TABLE audit.cosignatures`)
	restore := func(table string) {
		f.Exec(`DELETE FROM audit.cosignatures; INSERT INTO audit.cosignatures TABLE public.` + table)
	}
	online, offline := f.policy(1, true), f.policy(1, false)

	f.RollBack(1)
	f.wantVerdict(offline, verify.Tampered, "does not continue the 2 statements")
	restore("first")
	f.wantVerdict(offline, verify.Intact, "would not show")
	f.wantVerdict(online, verify.Tampered, "the database has no such checkpoint")

	// The holder signs another history of the same length, and then a longer one.
	for range 2 {
		f.grow()
		restore("second")
		f.wantVerdict(offline, verify.Tampered, "does not continue")
		restore("first")
		f.wantVerdict(online, verify.Tampered, "are not those that it cosigned")
		f.Exec(`DELETE FROM audit.cosignatures`)
		f.wantVerdict(online, verify.Tampered, "are not those that it cosigned")
	}
	// A request that the witness must refuse does not make the stored cosignature count.
	restore("first")
	f.Exec(`UPDATE audit.cosignatures SET note = regexp_replace(note, '— auditsink \S+\n', '')`)
	f.wantVerdict(online, verify.Unchecked, "HTTP 403")

	// A witness cosigns anything under a new origin.
	restore("first")
	f.Checkpoint(f.Key, 1)
	f.cosignAll()
	f.wantVerdict(online, verify.Tampered, "resumed as era 1")
	online.Origin.Era = 1
	f.wantVerdict(online, verify.Intact, "up to statement 3 of 3", "first 1 statements are as a quorum cosigned them in era 0")
	online.Origin.Era = 2
	f.wantVerdict(online, verify.Tampered, "the ledger is in era 1")
	online.Origin = &ledger.Checkpoint{Ledger: uuid.New(), Era: 1}
	f.wantVerdict(online, verify.Tampered, "the log was replaced")
}
