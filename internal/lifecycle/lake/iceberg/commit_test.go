package iceberg

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

func TestCommits(t *testing.T) {
	t.Parallel()
	shared := newFixture(t)
	t.Run("a new process reads what was committed", func(t *testing.T) { testRoundTrip(shared.anew(t)) })
	t.Run("a kill at each step", func(t *testing.T) { testKills(t, shared) })
	t.Run("the second of two loses, and leaves nothing", func(t *testing.T) {
		f := shared.anew(t)
		base := f.load()
		winner, loser := f.begin(base, "winner"), f.begin(f.load(), "loser")
		f.commit(winner)
		before := len(f.listed())
		if _, err := loser.Commit(t.Context()); !errors.Is(err, ErrConflict) || len(f.listed()) != before-1 {
			t.Fatalf("got %v, and the lake has %v", err, f.listed())
		}
		f.want("winner")
	})
	for _, step := range []string{dataSuffix, listSuffix, metadataSuffix, hintName} {
		t.Run("a committer frozen before "+step, func(t *testing.T) {
			f := shared.anew(t)
			f.load()
			c, err := replace(t.Context(), f.loadFrozen(step, func() { f.purge(f.replace(f.replace(f.load(), "b"), "c")) }), "frozen")
			if err == nil {
				_, err = c.Commit(t.Context())
			}
			if (step == hintName) != (err == nil) || err != nil && !errors.Is(err, ErrConflict) {
				t.Fatalf("it wakes to %v", err)
			}
			must(t, f.open().CheckPointers(t.Context()))
			if left := f.unused(f.want("c")); len(left) > 0 {
				t.Errorf("it leaves %q", left)
			}
		})
	}
	t.Run("two committers that purge lose no file", func(t *testing.T) { testTwoCommitters(shared.anew(t)) })
	t.Run("a folder that is emptied under a commit", func(t *testing.T) {
		f := shared.anew(t)
		c := f.begin(f.load(), "a")
		must(t, os.RemoveAll(f.dir))
		if _, err := c.Commit(t.Context()); !errors.Is(err, ErrConflict) || len(f.load().Files) > 0 {
			t.Fatalf("got %v", err)
		}
	})
}

func testRoundTrip(f *fixture) {
	t, ctx := f.t, f.t.Context()
	c := f.load().Begin()
	may, err := write(ctx, c, time.May, "", "a", "ü")
	must(t, err)
	at := time.Date(2026, time.May, 15, 12, 0, 0, 123456000, time.UTC)
	if want := (Bounds{"a", "ü", 1, at, at.Add(2 * time.Hour), 7, 9}); may.Bounds != want || may.Rows != 3 {
		t.Errorf("the file is %+v, want %+v", may, want)
	}
	march, err := write(ctx, c, time.March, "b")
	must(t, err)
	_, err = write(ctx, c, time.April)
	must(t, err)
	c.Set("auditsink.kept", "1")
	c.Set("auditsink.gone", "1")
	second := f.commit(c)

	c = second.Begin()
	c.Remove(march.Name)
	c.Set("auditsink.gone", "")
	_, err = write(ctx, c, time.June, "c")
	must(t, err)
	third := f.commit(c)
	if third.manifests[0].name != second.manifests[1].name {
		t.Error("the manifest of a month that did not change was written again")
	}
	c = third.Begin()
	_, err = write(ctx, c, time.May, "d")
	must(t, err)
	last := f.commit(c)

	withoutPostgres, err := Open(f.settings, nil)
	must(t, err)
	read, err := withoutPostgres.Read(ctx, uuid.Nil)
	must(t, err)
	if _, has := read.Properties["auditsink.gone"]; read.Version != 4 || read.LedgerID != f.ID || len(read.Files) != 3 || has ||
		read.Properties["auditsink.kept"] != "1" || read.Properties["write.metadata.metrics.default"] != "counts" || !reflect.DeepEqual(read.Files, last.Files) {
		t.Errorf("read %+v\nwant %+v", read, last)
	}
	if info, err := os.Stat(filepath.Join(f.dir, read.Files[0].Name)); err != nil || info.Size() != may.Size {
		t.Errorf("the file is %v, with %v, want %d bytes", info, err, may.Size)
	}
	c = last.Begin()
	c.Remove(march.Name)
	if _, err := c.Commit(ctx); err == nil {
		t.Error("a file was removed twice")
	}
}

// testKills ends a process at each write of the table's creation, a commit and a purge, both
// before the write and after it. Nothing that it tries afterwards has an effect.
func testKills(t *testing.T, shared *fixture) {
	killed := errors.New("killed")
	for at, finished := 0, false; !finished; at++ {
		t.Run(fmt.Sprintf("step %d, applied %t", at/2, at%2 == 1), func(t *testing.T) {
			f, steps, swapped := shared.anew(t), 0, false
			run := func() error {
				table, err := f.openHooked(func(name string, step func() error) error {
					// The second hint is written right after the commit's swap.
					swapped = swapped || name == hintName && steps > 2 && steps <= at/2
					if steps++; steps <= at/2 {
						return step()
					} else if steps == at/2+1 && at%2 == 1 {
						must(t, step())
					}
					return killed
				}).Load(t.Context(), f.ID)
				if err != nil {
					return err
				}
				c, err := replace(t.Context(), table, "killed")
				if err != nil {
					return err
				}
				if table, err = c.Commit(t.Context()); err == nil {
					_, err = table.Purge(t.Context())
				}
				return err
			}
			err := run()
			if finished = !errors.Is(err, killed); finished && (err != nil || steps != 10) {
				t.Fatalf("it ends after %d steps, with %v", steps, err)
			}
			table := f.load()
			if swapped {
				f.want("killed")
			} else if len(table.Files) > 0 {
				t.Fatalf("the table has %v, which was not committed", table.Files)
			}
			f.purge(f.replace(table, "next"))
			if left := slices.DeleteFunc(f.unused(f.want("next")), isPartialHint); len(left) > 0 {
				t.Errorf("it leaves %q", left)
			}
		})
		finished = finished || t.Failed()
	}
}

func testTwoCommitters(f *fixture) {
	const each = 6
	ctx := f.t.Context()
	var group errgroup.Group
	for _, lake := range []*Lake{f.open(), f.open()} {
		addOne := func() error {
			table, err := lake.Load(ctx, f.ID)
			if err != nil {
				return err
			}
			c := table.Begin()
			defer c.Abort(ctx)
			c.Set("auditsink.files", strconv.Itoa(len(table.Files)+1))
			if _, err := write(ctx, c, time.March, "a"); err != nil {
				return err
			}
			if table, err = c.Commit(ctx); err != nil {
				return err
			}
			if _, err = table.Purge(ctx); errors.Is(err, ErrConflict) {
				return nil
			}
			return err
		}
		group.Go(func() error {
			for added := 0; added < each; {
				if err := addOne(); err == nil {
					added++
				} else if !errors.Is(err, ErrConflict) {
					return err
				}
			}
			return nil
		})
	}
	must(f.t, group.Wait())
	table := f.load()
	if f.purge(table); len(table.Files) != 2*each || table.Properties["auditsink.files"] != strconv.Itoa(2*each) || len(f.unused(table)) > 0 {
		f.t.Errorf("the table has %d files and %v, beside %q", len(table.Files), table.Properties, f.unused(table))
	}
}

func TestEveryColumnHasAComment(t *testing.T) {
	for _, field := range commentedSchema().Fields() {
		if field.Doc == "" {
			t.Errorf("%s has none", field.Name)
		}
	}
	if len(comments) != rows.Schema().NumFields() {
		t.Error("a comment is for no column")
	}
}
