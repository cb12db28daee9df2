package archive

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

const firstHead = "0000.head"

// edit replaces every match of a regular expression in a file's lines.
func (a *testArchive) edit(n fileName, pattern, with string) {
	a.t.Helper()
	text := a.text(n)
	edited := regexp.MustCompile(pattern).ReplaceAllString(text, with)
	if edited == text {
		a.t.Fatalf("%s does not occur in %s", pattern, n)
	}
	a.write(n.text, gzipped(edited))
}

// checkpointOf returns the checkpoint in a file's header.
func (a *testArchive) checkpointOf(n fileName) *ledger.Checkpoint {
	a.t.Helper()
	c := &fileVerifier{keys: a.keys}
	must(a.t, a.store.checkFile(a.t.Context(), n, c))
	return c.checkpoint
}

func (a *testArchive) wantFinding(part string, saved ...*ledger.Checkpoint) {
	a.t.Helper()
	report, err := a.verify(saved...)
	if err != nil || report.Problems == 0 || !strings.Contains(printed(report), part) {
		a.t.Errorf("want the finding %q, got error %v and:\n%s", part, err, printed(report))
	}
}

func TestAnArchiveOfVersion1Verifies(t *testing.T) {
	a := sampleArchive(t)
	if report := a.wantIntact(sampleEvents, sampleExpired); len(report.Notices) > 0 {
		t.Errorf("got the notices %q", report.Notices)
	}
	files := a.files()
	if report, err := a.verify(a.checkpointOf(files[0]), a.checkpointOf(files[3])); err != nil || report.Problems > 0 {
		t.Errorf("with saved checkpoints: %v\n%s", err, printed(report))
	}
}

func TestAnEditedFileIsAFinding(t *testing.T) {
	for _, c := range []struct {
		name                   string
		file                   int
		pattern, with, finding string
	}{
		{"a changed value", 0, `acc-of-cust-1`, `acc-of-cust-2`, "an event of batch 1 was changed"},
		{"a removed event", 0, `(?m)^\{"event".*cust-1.*\n`, ``, "an event of batch 1 was changed"},
		{"a repeated event", 0, `(?m)^\{"event".*cust-1.*\n`, `$0$0`, "an event of batch 1 was changed"},
		{"swapped events", 0, `(?m)^(\{"event".*\n)(\{"event".*\n)`, `$2$1`, "an event of batch 1 was changed"},
		{"an event in a batch that is not the last", 2, `EVENT_REDACTED`, `EVENT_READ`, "an event of batch 3 was changed"},
		{"an unknown member", 0, `\{"event":\{"event":\{`, `$0"note":"x",`, "line 3 is malformed"},
		{"two members in a line", 0, `\{"statement":`, `{"expired":"","statement":`, "line 2 is malformed"},
		{"a changed statement", 0, `\{\\"version\\"`, `{ \"version\"`, "its statements are not those"},
		{"a changed consistency proof", 1, `"proof":\["/uwb`, `"proof":["/uwc`, "its statements are not those"},
		{"no trailer", 0, `(?m)^\{"end".*\n`, ``, "it is cut short"},
		{"no header", 0, `^.*\n`, ``, "line 1 is out of place"},
		{"a line after the trailer", 0, `(?m)^\{"end".*\n`, `$0$0`, "line 6 is out of place"},
		{"no version", 0, `^\{"archive":\{"version":1`, `{"archive":{"version":0`, "it has no version"},
		{"a changed checkpoint", 0, `time 2`, `time 3`, "its checkpoint:"},
		{"an edge of the wrong size", 1, `"edge":\[.*?\]`, `"edge":[]`, "its edge does not fit"},
		{"a changed edge", 1, `"edge":\["8`, `"edge":["9`, "its edge does not give the root"},
		{"no amend lines", 1, `(?m)^\{"amend".*\n`, ``, "that the ledger does not have"},
		{"a changed correction", 1, `Ada Lovelace`, `Eve`, "that the ledger does not have"},
		{"a changed amend statement", 1, `detail\.email\\":null`, `detail.page\":null`, "is no amend statement of the ledger"},
		{"a changed checkpoint of an amend line", 1, `(\{"amend":\{"checkpoint":"[^"]*time )2`, `${1}3`, "the checkpoint in line"},
		{"no drop line", 1, `(?m)^\{"drop".*\n`, ``, "was removed, and not by retention"},
		{"a changed drop statement", 1, `beforeBatch\\":3`, `beforeBatch\":4`, "is no drop statement of the ledger"},
	} {
		t.Run(c.name, func(t *testing.T) {
			a := sampleArchive(t)
			n := a.files()[c.file]
			a.edit(n, c.pattern, c.with)
			a.wantFinding(c.finding)
			a.wantFinding("file " + n.text + ": ")
		})
	}
}

func TestAMissingOrMisplacedFileIsAFinding(t *testing.T) {
	sample := sampleArchive(t)
	var f []string
	for _, n := range sample.files() {
		f = append(f, n.text)
	}
	saved := sample.checkpointOf(sample.files()[3])
	for _, c := range []struct {
		name    string
		damage  func(*testArchive)
		finding string
	}{
		{"the first file", func(a *testArchive) { a.remove(f[0]) }, f[0] + ": it is missing"},
		{"a middle file", func(a *testArchive) { a.remove(f[1]) }, f[1] + ": it is missing"},
		{"two files", func(a *testArchive) { a.remove(f[1], f[2]) }, "the files with statements 1 to 1 are missing"},
		{"the last file", func(a *testArchive) { a.remove(f[3]) }, f[3] + ": it is missing"},
		{"the last file and the head", func(a *testArchive) { a.remove(f[3], firstHead) }, "short of the checkpoint"},
		{"the head", func(a *testArchive) { a.remove(firstHead) }, firstHead + ": it is missing"},
		{"an edited head", func(a *testArchive) {
			a.write(firstHead, bytes.Replace(a.read(firstHead), []byte(f[3]), []byte(f[1]), 1))
		}, firstHead + ": it was changed"},
		{"swapped files", func(a *testArchive) { a.write(f[1], sample.read(f[2])); a.write(f[2], sample.read(f[1])) }, f[1] + ": it was renamed or swapped"},
		{"a truncated file", func(a *testArchive) { data := a.read(f[1]); a.write(f[1], data[:len(data)-4]) }, f[1] + ": it is damaged"},
	} {
		t.Run(c.name, func(t *testing.T) {
			a := sampleArchive(t)
			c.damage(a)
			a.wantFinding(c.finding, saved)
		})
	}
}

func TestEveryMissingFileIsNamed(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for i := range 5 {
		f.Write(newEvent("cust-1", month(1)))
		if f.flush(); i == 2 {
			f.remove(namesName(0)) // as if an older version had written the files so far
		}
	}
	files := f.files()
	for _, lost := range [][]fileName{files[1:3], files[:3], files[2:], files} {
		for _, headToo := range []bool{false, true} {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(f.store.path(""))))
			a := &testArchive{t, &Store{objectStore: folder(dir)}, f.keys}
			for _, n := range lost {
				a.remove(n.text)
			}
			if headToo {
				a.remove(firstHead)
			}
			report, err := a.verify()
			for _, n := range files {
				if named := strings.Contains(printed(report), n.text+": it is missing"); named != slices.Contains(lost, n) {
					t.Errorf("without %v, naming %s is %t; got error %v and:\n%s", lost, n, named, err, printed(report))
				}
			}
		}
	}

	// An archive that has outgrown its first list gets the earlier ones too.
	late := newName(0, 3*namesSpan, 3*namesSpan+1, false)
	f.remove(namesName(0))
	f.Exec(`INSERT INTO audit.archives (first_seq, end_seq, name, events, sha256) VALUES ($1, $2, $3, 0, '')`, late.first, late.end, late.text)
	must(t, f.Store.View(t.Context(), "test", func(tx pgx.Tx) error { return f.archiver.writeNames(t.Context(), tx, late) }))
	if got := f.store.readNames(t.Context(), []string{namesName(late.first), namesName(0)}); !slices.Equal(got, append(files, late)) {
		t.Errorf("the lists have %v", got)
	}
}

func TestOrdersInAnArchiveAreCountedAndChecked(t *testing.T) {
	a := sampleArchive(t)
	const want = "Accepted: 1 redactions (1 not verified), 1 corrections (1 not verified), 1 voidings (1 not verified), 1 drops (1 not verified), 0 adoptions, 0 retries."
	if got := a.wantIntact(sampleEvents, sampleExpired).Accepted.String(); got != want {
		t.Errorf("got %s", got)
	}
	meter := progress.Start()
	meter.Stop()
	options := verify.Options{Keys: a.keys, Meter: meter, Orders: verify.OrderOptions{Operators: ledger.Operators{Keys: a.keys, Quorum: 1}}}
	for from, findings := range map[int64]int64{0: 4, a.files()[3].first: 0} {
		options.Orders.From = from
		if report, err := a.store.Verify(t.Context(), options); err != nil || report.Problems != findings {
			t.Errorf("with operator keys from statement %d: %v\n%s", from, err, printed(report))
		}
	}
}

func TestACheckpointOfAnotherTreeIsAFinding(t *testing.T) {
	a := sampleArchive(t)
	saved := a.checkpointOf(a.files()[0])
	saved.Root[0]++
	a.wantFinding("does not bear out", saved)
}

func TestOneFileWithoutAHeadNeedsASavedCheckpoint(t *testing.T) {
	a := sampleArchive(t)
	files := a.files()
	first, last := a.checkpointOf(files[0]), a.checkpointOf(files[3])
	a.remove(files[1].text, files[2].text, files[3].text, firstHead)
	_, err := a.verify()
	wantError(t, err, "pass --checkpoint")
	a.wantFinding("short of the checkpoint", last)
	if report, err := a.verify(first); err != nil || report.Problems > 0 {
		t.Errorf("with its own checkpoint: %v\n%s", err, printed(report))
	}
	a.remove(files[0].text)
	_, err = a.verify()
	wantError(t, err, "no archive files")
}

func TestADropDoesNotAccountForAnEventThatWasArchivedBeforeIt(t *testing.T) {
	a := sampleArchive(t)
	files := a.files()
	events, err := a.eventsOf(files[0], a.read(files[0].text))
	must(t, err)
	// The drop covers the month and the batch of file 0. Borrow it, and the checkpoint that proves it.
	first, second := slices.Collect(strings.Lines(a.text(files[0]))), slices.Collect(strings.Lines(a.text(files[1])))
	start, _, _ := strings.Cut(first[0], `"checkpoint":`)
	_, checkpoint, _ := strings.Cut(second[0], `"checkpoint":`)
	drop := second[slices.IndexFunc(second, func(l string) bool { return strings.HasPrefix(l, `{"drop"`) })]
	entry := ledger.EntryOf(events[0])
	expired := `{"expired":"` + base64.StdEncoding.EncodeToString(entry[:]) + "\"}\n"
	a.write(files[0].text, gzipped(start+`"checkpoint":`+checkpoint+first[1]+drop+expired+first[3]+first[4]))
	a.wantFinding("was removed, and not by retention")
}

func TestAFileOfALaterVersionIsAnErrorAndNoFinding(t *testing.T) {
	a := sampleArchive(t)
	a.edit(a.files()[0], `^\{"archive":\{"version":1`, `{"archive":{"version":2,"unknown":true`)
	if report, err := a.verify(); !errors.Is(err, ledger.ErrNewerFormat) || report.Problems > 0 {
		t.Errorf("got error %v and:\n%s", err, printed(report))
	}
}

// failingStore fails in the middle of each file.
type failingStore struct {
	objectStore
	err error
}

func (s failingStore) get(ctx context.Context, name string) (io.ReadCloser, error) {
	file, err := s.objectStore.get(ctx, name)
	if err != nil || name == firstHead {
		return file, err
	}
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(io.LimitReader(file, 100), iotest.ErrReader(s.err)), file}, nil
}

func TestAReadErrorIsNoFinding(t *testing.T) {
	a := sampleArchive(t)
	reset := errors.New("connection reset")
	a.store.objectStore = failingStore{a.store.objectStore, reset}
	if report, err := a.verify(); !errors.Is(err, reset) || report.Problems > 0 {
		t.Errorf("got error %v and:\n%s", err, printed(report))
	}
}
