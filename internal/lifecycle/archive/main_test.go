package archive

import (
	"bytes"
	"compress/gzip"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

var (
	month     = lifecycletest.Month
	newEvent  = lifecycletest.Event
	wantError = lifecycletest.WantError
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testArchive is an archive in a folder.
type testArchive struct {
	t     testing.TB
	store *Store
	keys  ledger.Keys
}

// sampleArchive returns a copy of testdata/v1. That archive was written in
// version 1 of the format, which must stay readable, so never write it again.
//
//	file 0  one batch with the events of cust-0 and cust-1
//	file 1  one batch with a corrected and redacted event, a voided one and an expired one
//	file 2  the amend statements and their own events, and the drop statement
//	file 3  one batch with the event of cust-5
func sampleArchive(t testing.TB) *testArchive {
	t.Helper()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	keys, err := ledger.Keys(nil).LoadKeys("testdata/v1.pub")
	must(t, err)
	return &testArchive{t, &Store{objectStore: folder(dir)}, keys}
}

// The sample archive's numbers of events, own events included, and of expired entries.
const sampleEvents, sampleExpired = 8, 1

// files returns the names of the archive's files, oldest first.
func (a *testArchive) files() (files []fileName) {
	a.t.Helper()
	listed, err := a.store.list(a.t.Context())
	must(a.t, err)
	for _, text := range listed {
		if n, ok := parseName(text); ok {
			files = append(files, n)
		}
	}
	return files
}

func (a *testArchive) read(name string) []byte {
	a.t.Helper()
	data, err := a.store.readAll(a.t.Context(), name)
	must(a.t, err)
	return data
}

func (a *testArchive) write(name string, data []byte) {
	a.t.Helper()
	must(a.t, os.WriteFile(a.store.path(name), data, 0o600))
}

func (a *testArchive) remove(names ...string) {
	a.t.Helper()
	for _, name := range names {
		must(a.t, a.store.remove(a.t.Context(), name))
	}
}

// text returns a file's lines, decrypted and decompressed.
func (a *testArchive) text(n fileName) (text string) {
	a.t.Helper()
	must(a.t, a.store.read(a.t.Context(), n.text, func(r io.Reader) error {
		plain, err := gzip.NewReader(r)
		if err != nil {
			return err
		}
		data, err := io.ReadAll(plain)
		text = string(data)
		return err
	}))
	return text
}

// holds reports whether any file contains the value.
func (a *testArchive) holds(value string) bool {
	a.t.Helper()
	for _, n := range a.files() {
		if strings.Contains(a.text(n), value) {
			return true
		}
	}
	return false
}

// gzipped wraps text in gzip without compressing it, which is quicker.
func gzipped(text string) []byte {
	var out bytes.Buffer
	zip, _ := gzip.NewWriterLevel(&out, gzip.NoCompression) // the level is valid
	_, _ = io.WriteString(zip, text)                        // a buffer takes everything
	_ = zip.Close()
	return out.Bytes()
}

func (a *testArchive) verify(saved ...*ledger.Checkpoint) (*verify.Report, error) {
	meter := progress.Start()
	defer meter.Stop()
	return a.store.Verify(a.t.Context(), verify.Options{Keys: a.keys, Saved: saved, Meter: meter})
}

// wantIntact fails unless the archive verifies with so many events and expired entries.
func (a *testArchive) wantIntact(events, expired int64) *verify.Report {
	a.t.Helper()
	report, err := a.verify()
	if err != nil || report.Problems > 0 || report.Events != events || report.Expired != expired {
		a.t.Fatalf("got %d events, %d expired, findings %v and error %v; want %d and %d intact", report.Events, report.Expired, report.Findings, err, events, expired)
	}
	return report
}

func printed(report *verify.Report) string {
	var text strings.Builder
	report.Print(&text)
	return text.String()
}

// fixture is a database with its archiver and its archive.
type fixture struct {
	*lifecycletest.Log
	*testArchive
	archiver *Archiver
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	log := lifecycletest.New(t)
	archiver, err := New(log.Settings, log.Store, slog.New(slog.DiscardHandler))
	must(t, err)
	return &fixture{log, &testArchive{t, &Store{objectStore: archiver.files.objectStore}, log.Signer.Public}, archiver}
}

func (f *fixture) flush() {
	f.t.Helper()
	_, err := f.archiver.Flush(f.t.Context())
	must(f.t, err)
}

// encrypt makes the archiver encrypt, and returns the identity that only the test's own reads have.
func (f *fixture) encrypt() *age.X25519Identity {
	f.t.Helper()
	identity, err := age.GenerateX25519Identity()
	must(f.t, err)
	f.archiver.files.recipients, f.store.identities = []age.Recipient{identity.Recipient()}, []age.Identity{identity}
	return identity
}

func writeTemp(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
