package dropped

import (
	"bytes"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

func TestDroppedEventsAreProvedFromEitherStore(t *testing.T) {
	l, ctx, quiet := lifecycletest.New(t), t.Context(), slog.New(slog.DiscardHandler)
	l.Settings.Lake.URL = t.TempDir()
	old, corrected := lifecycletest.Event("a", lifecycletest.Month(4), "email=secret@example.com"), lifecycletest.Event("b", lifecycletest.Month(3), "email=wrong")
	kept := lifecycletest.Event("a", lifecycletest.Month(1))
	l.Write(kept, old)
	l.Write(corrected)
	l.Redact(corrected, "detail.email", "right@example.com")
	archiver, err := archive.New(l.Settings, l.Store, quiet)
	l.Must(err)
	_, err = archiver.Flush(ctx)
	l.Must(err)
	theLake, err := lake.Open(l.Settings, l.Store, quiet)
	l.Must(err)
	_, err = theLake.Sync(ctx, nil)
	l.Must(err)
	l.DropMonth(lifecycletest.Month(4))
	l.DropMonth(lifecycletest.Month(3))
	l.Redact(old, "detail.email", "") // neither store has this yet

	analyst, _ := l.As(postgres.Analyst)
	meter := progress.Start()
	defer meter.Stop()
	lakeURL, archiveURL := l.Settings.Lake.URL, l.Settings.Archive.URL
	find := func(lakeURL, archiveURL string, f filter.Filter) (*Found, *filter.Selection, error) {
		s := *l.Settings
		s.Lake.URL, s.Archive.URL = lakeURL, archiveURL
		vocabulary, err := l.Store.Vocabulary(ctx, &f)
		l.Must(err)
		selection, err := f.Resolve(vocabulary)
		l.Must(err)
		found, err := Find(ctx, &s, analyst.Store, selection, meter)
		return found, selection, err
	}
	byID, byActor := filter.Filter{Event: []string{old.EventID}}, filter.Filter{SourceID: []string{"a"}}
	for _, urls := range [][2]string{{lakeURL, ""}, {"", archiveURL}, {lakeURL, archiveURL}, {t.TempDir(), archiveURL}} {
		for _, c := range []struct {
			filter filter.Filter
			want   []*event.Event
			text   string
		}{
			{byID, []*event.Event{old}, `"email":null`},
			{byActor, []*event.Event{old, kept}, `"email":null`},
			{filter.Filter{Event: []string{kept.EventID, corrected.EventID}}, []*event.Event{corrected, kept}, "right@example.com"},
			{filter.Filter{Detail: []string{"email=secret@example.com"}}, nil, ""},
		} {
			found, selection, err := find(urls[0], urls[1], c.filter)
			if l.Must(err); found.Unsearched != nil || c.want == nil && len(found.Events) > 0 {
				t.Fatalf("%v, %v: %+v", urls, c.filter, found)
			} else if c.want == nil {
				continue
			}
			var proof, lines bytes.Buffer
			_, err = bundle.Prove(ctx, l.Store, selection.Where(), found.Events, c.filter.Event, &proof)
			l.Must(err)
			l.Must(query.WriteDecrypted(ctx, l.Store, selection.Where(), nil, &lines, io.Discard, found.Events...))
			if both := proof.String() + lines.String(); strings.Count(both, c.text) != 2 || strings.Contains(both, "secret@") ||
				!slices.EqualFunc(slices.Collect(strings.Lines(lines.String())), c.want, func(line string, e *event.Event) bool { return strings.Contains(line, e.EventID) }) {
				t.Errorf("%v, %v:\n%s", urls, c.filter, both)
			}
			report, err := bundle.Check(&proof, bundle.Options{Keys: l.Signer.Public})
			if err != nil || report.Problems > 0 || report.Events != int64(len(c.want)) {
				t.Errorf("%v, %v: %d events, %v, %v", urls, c.filter, report.Events, report.Findings, err)
			}
		}
	}

	t.Log("with no store")
	for _, f := range []filter.Filter{byID, byActor} {
		found, _, err := find("", "", f)
		l.Must(err)
		lifecycletest.WantError(t, found.Unsearched, "set --lake-url (AUDITSINK_LAKE_URL) or --archive-url (AUDITSINK_ARCHIVE_URL)")
	}
	for _, f := range []filter.Filter{{Event: []string{kept.EventID}}, {Range: filter.Range{From: filter.Time{Time: lifecycletest.Month(2)}}}} {
		if found, _, err := find("", "", f); err != nil || found.Unsearched != nil {
			t.Errorf("%v reaches no dropped month: %v, %v", f, found, err)
		}
	}

	t.Log("too many matches leave Postgres's answer standing")
	limit := maxEvents
	maxEvents = 0
	for _, urls := range [][2]string{{lakeURL, ""}, {"", archiveURL}} {
		found, _, err := find(urls[0], urls[1], byActor)
		l.Must(err)
		if lifecycletest.WantError(t, found.Unsearched, "take a part at a time"); len(found.Events) > 0 {
			t.Errorf("%v: got a part of the matches", urls)
		}
	}
	maxEvents = limit

	t.Log("a row that was changed")
	table, err := theLake.Read(ctx)
	l.Must(err)
	for _, change := range []func(*event.Event){func(e *event.Event) { e.Action = "DELETED" }, func(e *event.Event) { e.Voided = true }} {
		var file bytes.Buffer
		forged, writer := *old, rows.NewWriter(&file)
		change(&forged)
		l.Must(writer.Write(rows.Row{Event: &forged}))
		_, err = writer.Close()
		l.Must(err)
		l.Must(os.WriteFile(filepath.Join(lakeURL, table.Files[0].Name), file.Bytes(), 0o600))
		_, _, err = find(lakeURL, archiveURL, byID)
		lifecycletest.WantError(t, err, "auditsink verify")
	}

	t.Log("a damaged archive leaves Postgres's answer standing")
	l.Must(filepath.WalkDir(archiveURL, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		return os.Truncate(path, 100)
	}))
	found, _, err := find("", archiveURL, byActor)
	l.Must(err)
	if lifecycletest.WantError(t, found.Unsearched, "auditsink verify --archive"); len(found.Events) > 0 {
		t.Errorf("got %d events from a damaged archive", len(found.Events))
	}
}

func TestAMonthThatNoStoreEverHadIsNamed(t *testing.T) {
	l, ctx := lifecycletest.New(t), t.Context()
	l.Settings.Lake.URL = t.TempDir()
	l.Write(lifecycletest.Event("a", lifecycletest.Month(4)), lifecycletest.Event("a", lifecycletest.Month(1)))
	l.DropMonth(lifecycletest.Month(4))
	theLake, err := lake.Open(l.Settings, l.Store, slog.New(slog.DiscardHandler))
	l.Must(err)
	_, err = theLake.Sync(ctx, nil)
	l.Must(err)
	selection, err := (&filter.Filter{SourceID: []string{"a"}}).Resolve(new(filter.Vocabulary))
	l.Must(err)
	meter := progress.Start()
	defer meter.Stop()
	found, err := Find(ctx, l.Settings, l.Store, selection, meter)
	l.Must(err)
	lifecycletest.WantError(t, found.Unsearched, lifecycletest.Month(4).Format("2006-01")+
		" from Postgres, and the lake does not have all of it, and the archive may not have all of it")
}
