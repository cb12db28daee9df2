package iceberg

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	spec "github.com/apache/iceberg-go"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

func (f *fixture) put(name, text string) {
	f.t.Helper()
	must(f.t, f.open().Files.Put(f.t.Context(), name, []byte(text)))
}

func (f *fixture) edit(name, old, replacement string) {
	f.t.Helper()
	data, err := f.open().readAll(f.t.Context(), name)
	if must(f.t, err); !bytes.Contains(data, []byte(old)) {
		f.t.Fatalf("%s lacks %s: %s", name, old, data)
	}
	f.put(name, strings.Replace(string(data), old, replacement, 1))
}

func (f *fixture) where() (url string) {
	must(f.t, f.Store.View(f.t.Context(), "test", func(tx pgx.Tx) (err error) {
		url, err = Where(f.t.Context(), tx)
		return err
	}))
	return url
}

type slowListing struct {
	objects.Store
	meanwhile func()
}

func (s slowListing) List(ctx context.Context, prefix string) ([]objects.Object, error) {
	s.meanwhile()
	return s.Store.List(ctx, prefix)
}

func wantNotice(t *testing.T, table *Table, says string) {
	t.Helper()
	if len(table.Notices) != 1 || !strings.Contains(table.Notices[0], says) {
		t.Errorf("the notices are %q, want one with %q", table.Notices, says)
	}
}

func TestLoad(t *testing.T) {
	t.Parallel()
	shared := newFixture(t)
	t.Run("stale pointers", func(t *testing.T) { testStalePointers(t, shared) })
	t.Run("refusals", func(t *testing.T) { testRefusals(t, shared) })
	t.Run("the row leads nowhere outside the lake", func(t *testing.T) {
		other := shared.anew(t)
		theirs := other.replace(other.replace(other.load(), "x"), "theirs")
		f, before := shared.anew(t), len(other.listed())
		f.replace(f.load(), "ours")
		for _, row := range []string{theirs.row, "file://" + f.dir + "/metadata/../../../" + theirs.name, "/", "..", ""} {
			f.setRow(row)
			if err := f.open().CheckPointers(t.Context()); !errors.Is(err, ErrAstray) {
				t.Errorf("with the row %q, got %v", row, err)
			}
			f.purge(f.want("ours"))
		}
		if len(other.listed()) != before {
			t.Error("the other lake has changed")
		}
	})
	t.Run("a slow reader does not take a commit in progress", func(t *testing.T) {
		f := shared.anew(t)
		table, reader := f.load(), f.open()
		reader.Files = slowListing{reader.Files, sync.OnceFunc(func() {
			next, data, err := f.begin(f.replace(table, "committed"), "in progress").writeManifests(t.Context())
			must(t, err)
			f.put(next.name, string(data))
		})}
		if read, err := reader.Read(t.Context(), f.ID); err != nil || read.Properties["auditsink.test"] != "committed" {
			t.Errorf("got %+v, with %v", read, err)
		}
	})
	t.Run("a lake that was moved", func(t *testing.T) {
		f := shared.anew(t)
		f.replace(f.load(), "a")
		f.settings.Lake.URL += " moved"
		must(t, os.Rename(f.dir, f.settings.Lake.URL))
		if read, err := f.open().Read(t.Context(), f.ID); err != nil || len(read.Files) != 1 || !errors.Is(f.open().CheckPointers(t.Context()), ErrAstray) {
			t.Fatalf("before it is loaded, got %v", err)
		}
		wantNotice(t, f.load(), "has moved")
		if f.purge(f.want("a")); f.where() != "file://"+f.settings.Lake.URL {
			t.Errorf("the catalogue says %s", f.where())
		}
		must(t, f.open().CheckPointers(t.Context()))
	})
	t.Run("an empty lake is filled again unless it alone had events", func(t *testing.T) {
		f := shared.anew(t)
		refill := func() {
			t.Helper()
			must(t, os.RemoveAll(f.dir))
			wantNotice(t, f.load(), "is filled anew")
		}
		f.replace(f.load(), "a")
		refill()
		f.Exec(`INSERT INTO audit.drops (during, events, before_batch, archived) VALUES ('empty', 1, 1, 1)`)
		f.settings.Archive.URL = t.TempDir()
		refill()
		must(t, os.RemoveAll(f.dir))
		f.settings.Archive.URL = ""
		f.wantRefusal(ErrLost, "lake forget")
		f.settings.Archive.URL = t.TempDir()
		f.Exec(`INSERT INTO audit.ledger_queue (statement) VALUES ('{"drop":{"unarchived":true}}')`)
		f.wantRefusal(ErrLost, f.dir)
		if _, err := f.open().Check(t.Context(), f.ID); !errors.Is(err, ErrLost) || len(f.listed()) > 0 {
			t.Errorf("Check says %v, and the folder has %v", err, f.listed())
		}
		must(t, f.Store.Update(t.Context(), "test", func(tx pgx.Tx) error { return Forget(t.Context(), tx) }))
		if url := f.where(); url != "" || f.load().Version != 1 {
			t.Errorf("the catalogue says %q of a lake that was forgotten", url)
		}
	})
	t.Run("a lake that is down from its first day is known", func(t *testing.T) {
		f := shared.anew(t)
		f.useBucket().Set(s3test.Rules{Down: true})
		if _, err := f.open().Load(t.Context(), f.ID); err == nil || f.where() != "s3://audit/the lake" {
			t.Errorf("got %v, and the catalogue says %q", err, f.where())
		}
	})
	t.Run("a fresh volume counts as empty", func(t *testing.T) {
		f := shared.anew(t)
		f.put("lost+found/#12", "")
		f.put(".keep", "")
		if swept := f.purge(f.load()); swept.Removed > 0 || len(swept.Strangers) > 0 {
			t.Errorf("got %+v", swept)
		}
	})
}

func testStalePointers(t *testing.T, shared *fixture) {
	for name, spoil := range map[string]func(f *fixture, old, last *Table){
		"a restore":                       func(f *fixture, old, _ *Table) { f.setRow(old.row) },
		"a restore to before the lake":    func(f *fixture, _, _ *Table) { f.Exec(`DELETE FROM audit.iceberg_tables`) },
		"a restore to a version now gone": func(f *fixture, old, last *Table) { f.purge(last); f.setRow(old.row) },
		"a restore, and an old hint": func(f *fixture, old, last *Table) {
			f.setRow(old.row)
			must(f.t, last.lake.writeHint(f.t.Context(), old.name))
		},
		"a restore, no hint, and a failed commit that was swept": func(f *fixture, old, last *Table) {
			lost, data, err := f.begin(last, "lost").writeManifests(f.t.Context())
			must(f.t, err)
			f.put(lost.name, string(data))
			f.setRow(old.row)
			must(f.t, errors.Join(last.Store.Remove(f.t.Context(), hintName), last.Store.Remove(f.t.Context(), lost.Files[0].Name)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := shared.anew(t)
			old := f.replace(f.load(), "old")
			spoil(f, old, f.replace(f.replace(old, "between"), "last"))
			wantNotice(t, f.load(), "restore")
			f.replace(f.want("last"), "next")
			f.want("next")
		})
	}
}

// rewriteManifest replaces a table's only manifest by one with that entry.
func (f *fixture) rewriteManifest(t *Table, content spec.ManifestEntryContent, url string) {
	file := t.Files[0]
	data, err := spec.NewDataFileBuilder(byMonth(), content, url, spec.ParquetFile, map[int]any{monthField: monthNumber(file.Month)}, nil, nil, file.Rows, file.Size)
	must(f.t, err)
	kind := spec.ManifestContentData
	if content != spec.EntryContentData {
		kind = spec.ManifestContentDeletes
	}
	var out bytes.Buffer
	w, err := spec.NewManifestWriter(icebergVersion, &out, byMonth(), rows.Schema(), file.snapshotID, spec.WithManifestWriterContent(kind))
	must(f.t, err)
	must(f.t, errors.Join(w.Add(spec.NewManifestEntry(spec.EntryStatusADDED, &file.snapshotID, nil, nil, data.Build())), w.Close()))
	m := t.manifests[0]
	f.put(m.name, out.String())
	m.listed, err = w.ToManifestFile(t.url(m.name), int64(out.Len()))
	must(f.t, err)
	list, err := t.encodeList(file.snapshotID)
	must(f.t, err)
	f.put(t.list, string(list))
}

func testRefusals(t *testing.T, shared *fixture) {
	edit := func(old, replacement string) func(*fixture, *Table) {
		return func(f *fixture, t *Table) { f.edit(t.name, old, replacement) }
	}
	for _, c := range []struct {
		want  error
		says  string
		spoil func(*fixture, *Table)
	}{
		{ErrOtherLedger, "of its own", edit(shared.ID.String(), uuid.NewString())},
		{ErrNewerFormat, "format 2", edit(`"auditsink.format":"1"`, `"auditsink.format":"2"`)},
		{ErrForeign, "lacks auditsink's properties", edit(`"auditsink.format"`, `"format"`)},
		{ErrForeign, "another schema", edit(`"name":"message"`, `"name":"text"`)},
		{ErrForeign, "not as auditsink writes it", edit(`"location"`, `"location":"/elsewhere","Location"`)},
		{ErrForeign, "not as auditsink writes it", edit(`"type":"branch"`, `"type":"tag"`)},
		{ErrForeign, "does not agree", edit(`"total-records":"1"`, `"total-records":"0"`)},
		{ErrForeign, "refers to", edit(`"manifest-list":"file://`, `"manifest-list":"file:///elsewhere`)},
		{ErrForeign, "another engine's commit", func(f *fixture, t *Table) {
			name := metadataFolder + "00003-" + uuid.NewString() + metadataSuffix
			f.put(name, "{}")
			f.setRow(t.url(name))
		}},
		{ErrForeign, "delete files", func(f *fixture, t *Table) { f.rewriteManifest(t, spec.EntryContentPosDeletes, t.url(t.Files[0].Name)) }},
		{ErrForeign, "refers to", func(f *fixture, t *Table) { f.rewriteManifest(t, spec.EntryContentData, t.url("../"+t.Files[0].Name)) }},
		{ErrForeign, "describes it wrongly", func(f *fixture, t *Table) { f.rewriteManifest(t, spec.EntryContentData, t.url(t.Files[0].Name)) }},
		{ErrDamaged, "malformed", func(f *fixture, t *Table) { f.put(t.name, "{") }},
		{ErrDamaged, "malformed", func(f *fixture, t *Table) { f.put(t.manifests[0].name, "Obj") }},
		{ErrDamaged, listSuffix, func(f *fixture, t *Table) { must(f.t, t.Store.Remove(f.t.Context(), t.list)) }},
		{ErrDamaged, "no metadata", func(f *fixture, _ *Table) { must(f.t, os.RemoveAll(filepath.Join(f.dir, metadataFolder))) }},
		{ErrNotALake, "notes.txt", func(f *fixture, _ *Table) { must(f.t, os.RemoveAll(f.dir)); f.put("notes.txt", "") }},
		{ErrNotALake, "data/x.parquet", func(f *fixture, _ *Table) { must(f.t, os.RemoveAll(f.dir)); f.put("data/x.parquet", "") }},
	} {
		t.Run(c.says, func(t *testing.T) {
			f := shared.anew(t)
			c.spoil(f, f.replace(f.load(), "a"))
			before := len(f.listed())
			if f.wantRefusal(c.want, c.says); len(f.listed()) != before {
				t.Error("the folder has changed")
			}
		})
	}
}

func TestTheLakeKeepsClearOfTheArchive(t *testing.T) {
	dir := t.TempDir()
	must(t, os.Symlink(dir, filepath.Join(dir, "link")))
	for _, c := range []struct {
		lake, archive string
		refused       bool
	}{
		{dir, "file://" + dir + "/", true},
		{dir + "/link", dir, true},
		{dir, dir + "/data", true},
		{dir + "/lake", dir + "/lake-archive", false},
		{"s3://b/x/", "s3://b/x", true},
		{"s3://b", "s3://b/x", true},
		{"s3://b/x", "s3://b", false},
	} {
		// Open does not connect.
		_, err := Open(&config.Settings{Lake: config.Lake{URL: c.lake}, Archive: config.Archive{URL: c.archive, Endpoint: "http://127.0.0.1"}}, nil)
		if (err != nil) != c.refused {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
