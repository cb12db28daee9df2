package reconcile

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

func TestTheLakeIsComparedOrSaidNotToBe(t *testing.T) {
	l, meter, url := lifecycletest.New(t), progress.Start(), t.TempDir()
	defer meter.Stop()
	want := func(url string, selection Selection, text string) {
		t.Helper()
		l.Settings.Lake.URL = url
		j := &Job{Settings: l.Settings, Store: l.Store, Meter: meter, Limit: 10, report: new(Report)}
		l.Must(j.checkLake(t.Context(), selection))
		var out strings.Builder
		if l.Must(j.report.Print(&out)); !strings.HasSuffix(out.String(), text+"\n") {
			t.Errorf("want %q at the end of:\n%s", text, &out)
		}
	}
	want("", Selection{}, "0 retry requests.")
	e := lifecycletest.Event("a", lifecycletest.Month(1))
	l.Write(e)
	want(url, Selection{}, "1 sealed events are not in the lake yet.")
	theLake, err := lake.Open(l.Settings, l.Store, slog.New(slog.DiscardHandler))
	l.Must(err)
	_, err = theLake.Sync(t.Context(), nil)
	l.Must(err)
	want(url, Selection{}, "The lake holds 1 events, each exactly once.")
	want(url, Selection{Topic: "commands"}, "only in a run with no range.")
	want("", Selection{}, "was not checked: set --lake-url (AUDITSINK_LAKE_URL).")
	l.Must(os.RemoveAll(filepath.Join(url, "data")))
	want(url, Selection{}, e.EventID+" of "+e.EventTime.Format("2006-01-02T15:04:05Z")+" is missing from the lake")
}
