package iceberg

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// age makes all the files that there are older than the grace.
func (f *fixture) age() {
	for _, o := range f.listed() {
		must(f.t, os.Chtimes(filepath.Join(f.dir, o.Name), time.Time{}, time.Now().Add(-2*Grace)))
	}
}

func TestSweeps(t *testing.T) {
	t.Parallel()
	shared := newFixture(t)
	t.Run("the usual one spares what readers may be reading", func(t *testing.T) {
		f := shared.anew(t)
		old := f.replace(f.load(), "old")
		read := f.replace(old, "read")
		f.put("data/old orphan", "")
		f.age()
		f.put("data/new orphan", "")
		last := f.replace(f.replace(read, "between"), "last")
		_, err := last.Sweep(t.Context(), Grace)
		must(t, err)
		left := f.unused(last)
		if len(left) != 9 || !slices.Contains(left, read.Files[0].Name) || !slices.Contains(left, "data/new orphan") {
			t.Errorf("it leaves %q, want two versions and an orphan", left)
		}
		f.age()
		if _, err = last.Sweep(t.Context(), Grace); err != nil || len(f.unused(f.want("last"))) > 0 {
			t.Errorf("an hour later it leaves %q, with %v", f.unused(last), err)
		}
	})
	t.Run("a purge spares a commit in progress, and names strangers", func(t *testing.T) {
		f := shared.anew(t)
		table := f.replace(f.replace(f.load(), "erased"), "a")
		c, far := f.begin(table, "b"), newName("data/2026-03/", 99, dataSuffix)
		for _, name := range []string{"notes.txt", far, "data/copy.parquet", "metadata/copy.metadata.json"} {
			f.put(name, "")
		}
		if swept := f.purge(table); !slices.Equal(swept.Strangers, []string{far, "notes.txt"}) || len(f.unused(table)) != 3 {
			t.Errorf("got %+v, and it leaves %q", swept, f.unused(table))
		}
		f.commit(c)
		f.want("b")
	})
	t.Run("a frozen sweeper harms no later version", func(t *testing.T) {
		f := shared.anew(t)
		f.replace(f.replace(f.load(), "a"), "b")
		beforeListing := f.load()
		f.purge(f.loadFrozen(metadataSuffix, func() { f.replace(f.replace(f.load(), "c"), "d") }))
		f.purge(beforeListing)
		f.want("d")

		must(t, os.RemoveAll(f.dir))
		f.replace(f.load(), "refilled")
		if _, err := beforeListing.Purge(t.Context()); !errors.Is(err, ErrConflict) {
			t.Errorf("in a lake that was filled anew, got %v", err)
		}
		f.want("refilled")
	})
	t.Run("of two commits that an edit of the row let through, one sweeps", func(t *testing.T) {
		f := shared.anew(t)
		base := f.load()
		first := f.replace(base, "first")
		f.setRow(base.row)
		f.replace(base, "second")
		if _, err := first.Purge(t.Context()); !errors.Is(err, ErrConflict) {
			t.Errorf("got %v", err)
		}
		f.want("second")
	})
	t.Run("nothing goes while a file is missing", func(t *testing.T) {
		f := shared.anew(t)
		table := f.replace(f.replace(f.load(), "a"), "b")
		must(t, table.Store.Remove(t.Context(), table.Files[0].Name))
		if swept, err := table.Purge(t.Context()); !errors.Is(err, ErrDamaged) || swept.Removed > 0 {
			t.Errorf("got %+v, with %v", swept, err)
		}
	})
	t.Run("a bucket", func(t *testing.T) { testPurgeOfABucket(shared.anew(t)) })
}

func testPurgeOfABucket(f *fixture) {
	t, server := f.t, f.useBucket()
	const secret = "the erased value"
	old := f.replace(f.load(), secret)
	killed, err := old.Store.Create(t.Context(), newName("data/2026-03/", old.Version+1, dataSuffix))
	must(t, err)
	_, err = killed.Write(make([]byte, 8<<20+1))
	must(t, err)
	frozen := f.begin(old, secret)
	table := f.replace(old, "a")

	server.Set(s3test.Rules{NoListing: true})
	if _, err := table.Purge(t.Context()); !errors.Is(err, objects.ErrVersionsHidden) || !errors.Is(err, objects.ErrUploadsHidden) || len(f.unused(table)) > 0 {
		t.Errorf("without the rights to list, got %v, and it leaves %q", err, f.unused(table))
	}
	server.Set(s3test.Rules{LegalHold: true})
	if swept := f.purge(table); !slices.ContainsFunc(swept.Kept, func(v *objects.Versions) bool { return v.File == old.Files[0].Name && v.LegalHold }) || !server.Holds(secret) {
		t.Errorf("under a legal hold, got %+v", swept)
	}
	server.Set(s3test.Rules{})
	if swept := f.purge(table); len(swept.Kept) > 0 || server.Holds(secret) {
		t.Errorf("got %+v, or the value is still there", swept)
	}
	if uploads, err := table.Store.Uploads(t.Context()); err != nil || len(uploads) > 0 {
		t.Errorf("the uploads are %v, with %v", uploads, err)
	}
	_, err = write(t.Context(), frozen, time.May, secret)
	must(t, err)
	if _, err := frozen.Commit(t.Context()); !errors.Is(err, ErrConflict) || server.Holds(secret) {
		t.Errorf("a process that was frozen gets %v, or has left the value", err)
	}
	f.want("a")
}
