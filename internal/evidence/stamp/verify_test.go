package stamp

import (
	"bytes"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// wantReport verifies the stored stamps against head, and requires a phrase in the report.
func (f *fixture) wantReport(head *ledger.Checkpoint, tampered bool, phrase string) {
	f.T.Helper()
	report := &verify.Report{Checkpoint: head}
	must(f.T, f.Store.View(f.T.Context(), "verify", func(tx pgx.Tx) error { return f.roots.Verify(f.T.Context(), tx, report) }))
	var text strings.Builder
	if report.Print(&text); tampered != (report.Problems > 0) || !strings.Contains(text.String(), phrase) {
		f.T.Errorf("want tampered to be %t, and %q:\n%s", tampered, phrase, &text)
	}
}

func TestVerifyingStoredStamps(t *testing.T) {
	f := newFixture(t)
	first := f.grow()
	f.wantReport(first, false, "no time stamp vouches")
	s := f.stamper(f.tsa.Handler(nil))
	s.interval = 0
	must(t, s.round(t.Context()))
	f.grow()
	must(t, s.round(t.Context()))
	head := f.grow()
	f.wantReport(head, false, "time-stamped up to statement 2 of 3")
	f.wantReport(head, false, "2 time stamps hold")
	f.wantReport(first, true, "does not continue")
	f.wantReport(nil, true, "no checkpoint of this log holds")

	newest, opened, err := Newest(t.Context(), f.Store, f.roots)
	must(t, err)
	// This is a valid stamp of a tree that the log never had.
	otherTree := &Stamp{Checkpoint: strings.Replace(newest.Checkpoint, opened.Checkpoint.Root.String(), first.Root.String(), 1)}
	otherTree.Token = f.tsa.Token(otherTree.Checkpoint)
	other, err := otherTree.Open(f.roots)
	must(t, err)
	backdated := bytes.Replace(newest.Token, []byte(opened.Time.UTC().Format("20060102")), []byte("20010101"), 1)

	f.Exec(`CREATE TABLE public.kept AS SELECT * FROM audit.stamps`)
	for _, c := range []struct {
		finding, set string
		args         []any
	}{
		{"vouches for its signer", `token = $1`, []any{tsatest.New(t).Token(newest.Checkpoint)}},
		{"imprint of something else", `token = (SELECT token FROM audit.stamps WHERE size = 1)`, nil},
		{"token was altered", `token = $1`, []any{backdated}},
		{"malformed", `token = 'junk'`, nil},
		{"its time was changed", `stamped_at = '-infinity'`, nil},
		{"its size or", `size = 1`, nil},
		{"checkpoint was changed", `note = 'x'`, nil},
		{"does not continue", `note = $1, token = $2, stamped_at = $3`, []any{otherTree.Checkpoint, otherTree.Token, other.Time}},
	} {
		f.Exec(`UPDATE audit.stamps SET `+c.set+` WHERE size = 2`, c.args...)
		f.wantReport(head, true, c.finding)
		f.Exec(`DELETE FROM audit.stamps; INSERT INTO audit.stamps OVERRIDING SYSTEM VALUE SELECT * FROM public.kept`)
	}
	f.roots = nil
	f.wantReport(head, false, "2 time stamps were not checked")
}
