package witness

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
)

func (f *fixture) attach() (note string) {
	must(f.T, f.Store.View(f.T.Context(), "attach", func(tx pgx.Tx) (err error) {
		note, err = Attach(f.T.Context(), tx, f.head)
		return err
	}))
	return note
}

func (f *fixture) wantAttached(note string, p *Policy, size int64, want verify.Status, phrase string) {
	f.T.Helper()
	head, err := f.Key.Public.OpenCheckpoint(note)
	must(f.T, err)
	report := &verify.Report{Checkpoint: head}
	f.wantResult(report, p.CheckAttached(report, size), want, phrase)
}

func TestAttachedCosignaturesVerifyOffline(t *testing.T) {
	f := newFixture(t, 2)
	f.grow()
	if f.attach() != f.head.Note {
		t.Error("the note was changed though nothing is cosigned")
	}
	f.cosignAll()
	f.grow()
	must(t, f.cosigners[0].round(t.Context()))
	f.grow()
	f.Exec(`INSERT INTO audit.cosignatures (witness, origin, note) VALUES ('junk', $1, 'junk')`, f.head.Origin())
	note, attachment := f.attach(), strings.TrimPrefix(f.attach(), f.head.Note)
	one, both := f.policy(1, false), f.policy(2, false)
	f.wantAttached(note, nil, 1, verify.Intact, "cosignatures were not checked")
	f.wantAttached(note, one, 2, verify.Intact, "up to statement 2 of 3")
	f.wantAttached(note, both, 1, verify.Intact, "up to statement 1 of 3")
	f.wantAttached(note, both, 2, verify.Unchecked, "it needs 2")
	f.wantAttached(f.head.Note, one, 1, verify.Unchecked, "0 witnesses vouch")

	f.RollBack(0)
	f.grow()
	f.wantAttached(f.head.Note+attachment, one, 1, verify.Tampered, "does not continue")
	f.wantAttached(f.attach(), one, 1, verify.Unchecked, "0 witnesses vouch")
	f.head = f.Checkpoint(f.Key, 1)
	f.cosignAll()
	f.wantAttached(f.attach(), one, 1, verify.Tampered, "resumed as era 1")
}
