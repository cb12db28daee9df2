package lake

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

// fixture is a log with a lake in an empty folder.
type fixture struct {
	*lifecycletest.Log
	t *testing.T
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{lifecycletest.New(t), t}
	f.Settings.Lake.URL = t.TempDir()
	return f
}

// open returns the lake as a new process sees it. Its steps are small.
func (f *fixture) open() *Lake {
	l, err := Open(f.Settings, f.Store, slog.New(slog.DiscardHandler))
	f.Must(err)
	l.limits.stepEvents = 100
	return l
}

func (f *fixture) sync() Result {
	f.t.Helper()
	result, err := f.open().Sync(f.t.Context(), nil)
	f.Must(err)
	return result
}

func (f *fixture) wantSyncError(part string) {
	f.t.Helper()
	_, err := f.open().Sync(f.t.Context(), nil)
	lifecycletest.WantError(f.t, err, part)
}

// syncer returns one that has loaded the table.
func (f *fixture) syncer() *syncer {
	s := &syncer{Lake: f.open(), keys: f.Signer.Public}
	f.Must(s.load(f.t.Context()))
	return s
}

// write stores n events of a month as one batch.
func (f *fixture) write(monthsAgo, n int, detail ...string) (events []*event.Event) {
	f.t.Helper()
	for i := range n {
		events = append(events, lifecycletest.Event(fmt.Sprint("c", i%7), lifecycletest.Month(monthsAgo).Add(time.Duration(i)*time.Second), detail...))
	}
	f.Write(events...)
	return events
}

func recordOf(e *event.Event) string {
	text, _ := json.Marshal(ledger.RecordOf(e))
	return string(text)
}

// inLake returns the table's rows, and fails if an event is there twice.
func (f *fixture) inLake() map[uuid.UUID]string {
	f.t.Helper()
	s, found := f.syncer(), map[uuid.UUID]string{}
	for _, file := range s.table.Files {
		f.Must(s.readFile(f.t.Context(), file, func(r rows.Row) error {
			if found[r.ID] != "" {
				return fmt.Errorf("event %s is in the lake twice", r.ID)
			}
			found[r.ID] = recordOf(r.Event)
			return nil
		}))
	}
	return found
}

func (f *fixture) inPostgres() map[uuid.UUID]string {
	ctx, found := f.t.Context(), map[uuid.UUID]string{}
	f.Must(f.Store.View(ctx, "read", func(tx pgx.Tx) error {
		return postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.events`, nil, postgres.ScanEvent, func(e *event.Event) error {
			found[e.ID] = recordOf(e)
			return nil
		})
	}))
	return found
}

func (f *fixture) wantRows(want map[uuid.UUID]string) {
	f.t.Helper()
	got := f.inLake()
	for id, record := range want {
		if got[id] != record {
			f.t.Fatalf("the lake has\n%s\nwant\n%s", got[id], record)
		}
	}
	if len(got) != len(want) {
		f.t.Fatalf("the lake has %d rows, want %d", len(got), len(want))
	}
}

// files returns the content of each file under the lake's URL.
func (f *fixture) files() map[string]string {
	contents := map[string]string{}
	f.Must(filepath.WalkDir(f.Settings.Lake.URL, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		contents[path] = string(data)
		return err
	}))
	return contents
}

// holds reports whether a file has some text, as it is or in one of its rows.
func holds(t *testing.T, content, text string) (found bool) {
	if file, err := rows.Open(strings.NewReader(content), int64(len(content))); err == nil {
		if err := file.Each(t.Context(), func(r rows.Row) error {
			found = found || strings.Contains(recordOf(r.Event), text)
			return nil
		}); err != nil {
			t.Fatal(err)
		}
	}
	return found || strings.Contains(content, text)
}

func (f *fixture) anyFileHolds(text string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(f.files())), func(content string) bool { return holds(f.t, content, text) })
}

func (f *fixture) archive() {
	f.t.Helper()
	a, err := archive.New(f.Settings, f.Store, slog.New(slog.DiscardHandler))
	f.Must(err)
	_, err = a.Flush(f.t.Context())
	f.Must(err)
}
