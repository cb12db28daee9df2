package iceberg

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = ledgertest.Must

// fixture is a database, and the settings of a lake.
type fixture struct {
	*ledgertest.Log
	t        *testing.T
	settings *config.Settings
	dir      string
}

func newFixture(t *testing.T) *fixture { return (&fixture{Log: ledgertest.New(t)}).anew(t) }

// anew returns a fixture with no lake, in the same database.
func (f *fixture) anew(t *testing.T) *fixture {
	f.Exec(`DELETE FROM audit.iceberg_tables; DELETE FROM audit.iceberg_namespace_properties; DELETE FROM audit.drops; DELETE FROM audit.ledger_queue`)
	dir := filepath.Join(t.TempDir(), "the lake")
	return &fixture{f.Log, t, &config.Settings{Lake: config.Lake{URL: dir}}, dir}
}

func (f *fixture) useBucket() *s3test.Bucket {
	server := s3test.New(f.t)
	server.Configure(f.settings)
	f.settings.Lake.URL = "s3://audit/the lake"
	return server
}

// open stands for a new process.
func (f *fixture) open() *Lake {
	f.t.Helper()
	l, err := Open(f.settings, f.Store)
	must(f.t, err)
	return l
}

func (f *fixture) load() *Table {
	f.t.Helper()
	t, err := f.open().Load(f.t.Context(), f.ID)
	must(f.t, err)
	return t
}

func (f *fixture) wantRefusal(want error, says string) {
	f.t.Helper()
	if _, err := f.open().Load(f.t.Context(), f.ID); !errors.Is(err, want) || !strings.Contains(err.Error(), says) {
		f.t.Fatalf("got %v, want %q with %q", err, want, says)
	}
}

func (f *fixture) setRow(row string) {
	f.Exec(`UPDATE audit.iceberg_tables SET metadata_location = $1`, row)
}

// write adds a file of one event for each target.
func write(ctx context.Context, c *Change, month time.Month, targets ...string) (File, error) {
	return c.Write(ctx, time.Date(2026, month, 1, 0, 0, 0, 0, time.UTC), func(out io.Writer) (rows.Stats, error) {
		w := rows.NewWriter(out)
		for i, target := range targets {
			e := ledgertest.Event(month)
			e.Target.ID, e.EventTime = target, e.EventTime.Add(time.Duration(i)*time.Hour)
			if err := w.Write(rows.Row{Event: e, LedgerIndex: int64(7 + i)}); err != nil {
				return rows.Stats{}, err
			}
		}
		return w.Close()
	})
}

// replace starts a change that leaves only a file with the target.
func replace(ctx context.Context, t *Table, target string) (*Change, error) {
	c := t.Begin()
	for _, file := range t.Files {
		c.Remove(file.Name)
	}
	c.Set("auditsink.test", target)
	_, err := write(ctx, c, time.March, target)
	return c, err
}

func (f *fixture) begin(t *Table, target string) *Change {
	f.t.Helper()
	c, err := replace(f.t.Context(), t, target)
	must(f.t, err)
	return c
}

func (f *fixture) commit(c *Change) *Table {
	f.t.Helper()
	t, err := c.Commit(f.t.Context())
	must(f.t, err)
	return t
}

func (f *fixture) replace(t *Table, target string) *Table {
	f.t.Helper()
	return f.commit(f.begin(t, target))
}

func (f *fixture) purge(t *Table) Swept {
	f.t.Helper()
	swept, err := t.Purge(f.t.Context())
	must(f.t, err)
	return swept
}

// want checks that a new process finds a whole table with the target, to which both pointers lead.
func (f *fixture) want(target string) *Table {
	f.t.Helper()
	t := f.load()
	if len(t.Files) != 1 || t.Files[0].MinTarget != target || t.Properties["auditsink.test"] != target {
		f.t.Fatalf("version %d has %+v and %q, want %q", t.Version, t.Files, t.Properties["auditsink.test"], target)
	}
	p, err := t.lake.readPointers(f.t.Context())
	if must(f.t, err); p.hint != t.name || p.row != t.url(t.name) {
		f.t.Fatalf("the pointers are %q and %q, want %s", p.hint, p.row, t.name)
	}
	must(f.t, t.checkPresent(f.listed()))
	return t
}

func (f *fixture) listed() []objects.Object {
	f.t.Helper()
	listed, err := f.open().list(f.t.Context(), "")
	must(f.t, err)
	return listed
}

// unused returns the files that a version does not use.
func (f *fixture) unused(t *Table) (names []string) {
	for _, o := range f.listed() {
		names = append(names, o.Name)
	}
	return slices.DeleteFunc(names, t.Uses)
}

// hooked runs each step of a store that changes something through a function.
type hooked struct {
	objects.Store
	around func(name string, step func() error) error
}

func (s hooked) Put(ctx context.Context, name string, data []byte) error {
	return s.around(name, func() error { return s.Store.Put(ctx, name, data) })
}

func (s hooked) Remove(ctx context.Context, name string) error {
	return s.around(name, func() error { return s.Store.Remove(ctx, name) })
}

func (s hooked) Create(ctx context.Context, name string) (objects.Writer, error) {
	w, err := s.Store.Create(ctx, name)
	return hookedWriter{w, s, name}, err
}

type hookedWriter struct {
	objects.Writer
	store hooked
	name  string
}

func (w hookedWriter) Close() error { return w.store.around(w.name, w.Writer.Close) }

// Abort leaves the partial file, as a kill does.
func (hookedWriter) Abort() {}

func (f *fixture) openHooked(around func(name string, step func() error) error) *Lake {
	l := f.open()
	l.Files = hooked{l.Files, around}
	return l
}

// loadFrozen returns the table in a process that stops before it touches a file with the suffix,
// while meanwhile runs.
func (f *fixture) loadFrozen(suffix string, meanwhile func()) *Table {
	f.t.Helper()
	t, err := f.openHooked(func(name string, step func() error) error {
		if run := meanwhile; run != nil && strings.HasSuffix(name, suffix) {
			meanwhile = nil
			run()
		}
		return step()
	}).Load(f.t.Context(), f.ID)
	must(f.t, err)
	return t
}
