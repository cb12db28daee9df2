package archive

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"filippo.io/age"
)

// rewrite runs a rewriter, and fails unless the only file that it could not rewrite has the error want.
func (f *fixture) rewrite(w *Rewriter, recheck bool, want error) {
	f.t.Helper()
	failed, err := w.Run(f.t.Context(), recheck)
	must(f.t, err)
	if want == nil && len(failed) > 0 || want != nil && (len(failed) != 1 || !errors.Is(failed[f.files()[0].text], want)) {
		f.t.Fatalf("the rewrite failed for %v, want %v", failed, want)
	}
}

func TestARewriteAppliesEachKindOfAmendment(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com", "name=Ada Lovelance")
	f.Write(e, newEvent("cust-2", month(1), "email=bob@example.com"))
	f.flush()
	file := f.files()[0]
	original := f.read(file.text)
	f.Redact(e, "detail.email", "")
	f.Redact(e, "detail.name", "Ada Lovelace")
	f.Void(e)
	f.flush()
	wantStale := func(want bool) {
		t.Helper()
		if report := printed(f.wantIntact(5, 0)); strings.Contains(report, file.text+" has not followed") != want {
			t.Fatalf("the file is stale: %t, but verify says %q", want, report)
		}
		if f.holds("ada@") != want || f.holds("Lovelance") != want || f.holds("Ada Lovelace") == want || f.holds(`"voided":true`) == want || !f.holds("bob@") {
			t.Fatalf("the file is stale: %t, but it holds\n%s", want, f.text(file))
		}
	}
	wantStale(true)
	w := NewRewriter(f.Store, f.store)
	f.rewrite(w, false, nil)
	wantStale(false)
	f.Assert(`SELECT bool_and(in_archive) FROM audit.amendments`)
	f.Assert(`SELECT sha256 = sha256($2) FROM audit.archives WHERE name = $1`, file.text, f.read(file.text))

	t.Log("only a recheck notices an old copy")
	f.write(file.text, original)
	f.rewrite(w, false, nil)
	wantStale(true)
	f.rewrite(w, true, nil)
	wantStale(false)

	t.Log("a file that the database does not know is rewritten too")
	unrecorded := newName(file.era, file.first, file.end, false)
	f.write(unrecorded.text, original)
	f.rewrite(w, false, nil)
	wantStale(false)
}

func TestARewriteDoesNotBlessAnEditedFile(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e, newEvent("cust-2", month(1)))
	f.flush()
	file := f.files()[0]
	original := f.read(file.text)
	f.Redact(e, "detail.email", "")

	// This file is consistent in itself, but it belongs to another ledger.
	other := newFixture(t)
	other.Write(newEvent("cust-3", month(1)))
	other.flush()
	f.edit(file, `acc-of-cust-2`, `acc-forged`)
	for says, data := range map[string][]byte{"an event of batch 1": f.read(file.text), "not those of the database's ledger": other.read(other.files()[0].text)} {
		f.write(file.text, data)
		failed, err := NewRewriter(f.Store, f.store).Run(t.Context(), false)
		must(t, err)
		wantError(t, failed[file.text], says)
		f.Assert(`SELECT sha256 = sha256($1) AND NOT (SELECT in_archive FROM audit.amendments) FROM audit.archives`, original)
	}
}

func TestRewritingAnEncryptedFile(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	identity := f.encrypt()
	e := newEvent("cust-1", month(1), "email=ada@example.com", "phone=555-0199")
	f.Write(e, newEvent("cust-2", month(8)))
	f.flush()
	instance := &Rewriter{db: f.Store, files: f.archiver.files, keys: f.keys, rebuild: f.archiver.rebuild}
	command := func(recipients ...age.Recipient) *Rewriter {
		return NewRewriter(f.Store, &Store{f.store.objectStore, recipients, f.store.identities})
	}

	t.Log("without an identity, only an instance can, by rebuilding the file from Postgres")
	f.Redact(e, "detail.email", "")
	f.rewrite(NewRewriter(f.Store, f.archiver.files), false, errNoIdentity)
	f.rewrite(instance, false, nil)
	if f.holds("ada@") || !f.holds("555-0199") {
		t.Fatalf("the file holds\n%s", f.text(f.files()[0]))
	}

	t.Log("once an event is dropped the file is its only copy, and must not be lost")
	f.DropMonth(month(8))
	f.Redact(e, "detail.phone", "")
	before := f.read(f.files()[0].text)
	stranger, err := age.GenerateX25519Identity()
	must(t, err)
	f.rewrite(instance, false, errNoIdentity)
	f.rewrite(command(), false, errNoRecipients)
	f.rewrite(command(stranger.Recipient()), false, errOtherRecipients)
	if !bytes.Equal(f.read(f.files()[0].text), before) {
		t.Fatal("a rewrite that failed has changed the file")
	}
	f.rewrite(command(identity.Recipient()), false, nil)
	if f.wantIntact(2, 0); f.holds("555-0199") {
		t.Error("the value is still in the file")
	}
}
