package archive

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestWhenAFileIsDue(t *testing.T) {
	a := &Archiver{limits: config.Archive{MaxEvents: 10, MaxAge: time.Hour}}
	last := fileRow{Name: "last", End: 5, VerifiedAt: new(time.Now())}
	for _, c := range []struct {
		name    string
		backlog backlog
		due     bool
	}{
		{"an empty ledger", backlog{}, false},
		{"below both limits", backlog{last, 6, 9, time.Hour - 1}, false},
		{"enough events", backlog{last, 6, 10, 0}, true},
		{"old enough", backlog{last, 6, 0, time.Hour}, true},
		{"nothing new", backlog{last, 5, 10, time.Hour}, false},
		{"an unfinished file", backlog{fileRow{Name: "last", End: 5}, 5, 0, 0}, true},
	} {
		if got := a.due(c.backlog); got != c.due {
			t.Errorf("%s: due is %t", c.name, got)
		}
	}
}

func TestAFileEndsWithTheBatchThatReachesALimit(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	write := func() {
		for range 3 {
			f.Write(newEvent("cust-1", month(2)), newEvent("cust-2", month(1)))
		}
		f.flush()
	}
	f.archiver.limits.MaxEvents = 3
	write()
	f.archiver.limits.MaxBytes = 1
	write()
	f.Assert(`SELECT array_agg(events ORDER BY first_seq) = '{4,2,2,2,2}' AND bool_and(min_time = $1 AND max_time = $2) FROM audit.archives`, month(2), month(1))
	f.wantIntact(12, 0)
}

func TestWhatDoesNotMatchTheLedgerIsNotArchived(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	voided := newEvent("cust-1", month(1))
	f.Write(voided, newEvent("cust-2", month(1)))
	f.Void(voided)
	f.Exec(`CREATE TABLE public.saved AS TABLE audit.events`)
	for sql, says := range map[string]string{
		`UPDATE audit.events SET action = 'OTHER' WHERE source_id = 'cust-2'`: "an event of batch 1 was changed",
		`UPDATE audit.events SET voided = true WHERE source_id = 'cust-2'`:    "that the ledger does not have",
		`UPDATE audit.events SET voided = false`:                              "was changed back",
		`DELETE FROM audit.events WHERE source_id = 'cust-2'`:                 "no sealed drop statement accounts for it",
	} {
		f.Exec(sql)
		_, err := f.archiver.Flush(t.Context())
		wantError(t, err, "refusing to archive")
		wantError(t, err, says)
		f.Assert(`NOT EXISTS (SELECT FROM audit.archives)`)
		f.Exec(`DELETE FROM audit.events; INSERT INTO audit.events TABLE public.saved`)
	}
	f.flush()
	f.wantIntact(3, 0)
}

// faultyStore replaces the store's put.
type faultyStore struct {
	objectStore
	onPut func(name string, data []byte) error
}

func (s faultyStore) put(_ context.Context, name string, data []byte) error {
	return s.onPut(name, data)
}

func TestAFailedWriteIsRepairedByTheNextRun(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	dir, lost := f.archiver.files.objectStore, errors.New("connection lost")
	for i, c := range []struct {
		name string
		put  func(name string, data []byte) error
		// kept says whether the next run keeps the file, or writes another.
		kept bool
	}{
		{"nothing arrives", func(string, []byte) error { return lost }, false},
		{"the reply is lost", func(name string, data []byte) error { f.write(name, data); return lost }, true},
		{"other bytes arrive", func(name string, data []byte) error { f.write(name, data[1:]); return nil }, false},
		{"the head does not arrive", func(name string, data []byte) error {
			if name == firstHead {
				return lost
			}
			f.write(name, data)
			return nil
		}, true},
	} {
		f.Write(newEvent("cust-1", month(1)))
		f.archiver.files.objectStore = faultyStore{dir, c.put}
		if _, err := f.archiver.Flush(t.Context()); err == nil {
			t.Fatalf("%s: no error", c.name)
		}
		var unfinished string
		must(t, f.DB.QueryRow(t.Context(), `SELECT name FROM audit.archives WHERE verified_at IS NULL`).Scan(&unfinished))
		f.archiver.files.objectStore = dir
		f.flush()
		f.wantIntact(int64(i+1), 0)
		if files := f.files(); len(files) != i+1 || (files[i].text == unfinished) != c.kept {
			t.Fatalf("%s: the archive holds %v, and the unfinished file was %s", c.name, files, unfinished)
		}
	}
}

func TestAStaleInstanceChangesNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for range 2 {
		f.Write(newEvent("cust-1", month(1)))
		f.flush()
	}
	if err := f.archiver.write(t.Context(), fileRow{}); !errors.Is(err, errFenced) || len(f.files()) != 2 {
		t.Errorf("writing the first range again gave %v, and left %v", err, f.files())
	}
	files := f.files()
	must(t, f.archiver.advanceHead(t.Context(), f.checkpointOf(files[0]).Ledger, files[0]))
	if last, err := f.store.readHead(t.Context(), f.keys, firstHead); err != nil || last != files[1] {
		t.Errorf("the head names %s, with %v; want %s", last, err, files[1])
	}
}

func TestTheArchiverDoesNotBelieveItsRows(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(3)))
	f.flush()
	first := f.files()[0]
	f.Write(newEvent("cust-2", month(2)))
	f.Write(newEvent("cust-3", month(1)))
	f.Exec(`CREATE TABLE public.saved AS TABLE audit.archives`)
	restore := func() { f.Exec(`DELETE FROM audit.archives; INSERT INTO audit.archives TABLE public.saved`) }

	plant := func(end int, name string) string {
		return fmt.Sprintf(`INSERT INTO audit.archives (first_seq, end_seq, name, events, sha256, verified_at) VALUES (1, %d, '%s', 0, '', now())`, end, name)
	}
	for _, sql := range []string{
		plant(2, newName(0, 1, 2, false).text), plant(3, newName(0, 1, 3, false).text), plant(9, newName(0, 1, 9, false).text),
		`UPDATE audit.archives SET end_seq = 2`,
		`UPDATE audit.archives SET name = '../' || name, verified_at = NULL`,
	} {
		f.Exec(sql)
		_, err := f.archiver.Flush(t.Context())
		wantError(t, err, "no such file was written")
		restore()
	}

	// A file with a checksum that fits, and the wrong content, does not let its month go.
	whole := f.read(first.text)
	sample := sampleArchive(t)
	for says, data := range map[string][]byte{"it is damaged": whole[1:], "is of another ledger": sample.read(sample.files()[0].text)} {
		f.write(first.text, data)
		f.Exec(`UPDATE audit.archives SET sha256 = sha256($1)`, data)
		_, err := f.archiver.Recheck(t.Context(), []int64{0})
		wantError(t, err, says)
	}
	f.write(first.text, whole)
	restore()

	// Once the month is dropped, its file is the last copy.
	f.DropMonth(month(3))
	f.Exec(`UPDATE audit.archives SET verified_at = NULL, sha256 = ''`)
	_, err := f.archiver.Flush(t.Context())
	wantError(t, err, "refusing to archive")
	restore()
	f.flush()
	f.wantIntact(3, 0)
}
