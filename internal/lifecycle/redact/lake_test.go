package redact

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

func (f *fixture) sync() error {
	f.t.Helper()
	l, err := lake.Open(f.Settings, f.Store, slog.New(slog.DiscardHandler))
	f.Must(err)
	_, err = l.Sync(f.t.Context(), nil)
	return err
}

func TestAnEventThatOnlyTheLakeHolds(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	url := t.TempDir()
	f.Settings.Archive.URL, f.Settings.Lake.URL = "", url
	e, held := newEvent("cust-1", month(8), "email=ada@example.com"), newEvent("cust-2", month(8), "email=bob@example.com")
	read := recordedRead("EVENTS_SEARCHED", "entity=CUSTOMER/cust-1")
	read.EventTime = month(8)
	f.Write(e, held, read)
	f.Must(f.sync())
	f.DropMonth(month(8))
	before, err := filepath.Glob(filepath.Join(url, "data", "*", "*.parquet"))
	f.Must(err)
	old, err := os.ReadFile(before[0])
	f.Must(err)
	person := requestFor(e)
	person.Filter = filter.Filter{Entity: []string{"CUSTOMER/cust-1"}}
	f.StartInstance()

	t.Log("without the URL the request is not done, until it is run again")
	f.Settings.Lake.URL = ""
	wantError(t, f.run(person, forReal, 0, 0).Incomplete(), "--lake-url is not set")
	_, err = f.try(requestFor(e), dryRun)
	wantError(t, err, "--lake-url is not set")
	f.Settings.Lake.URL = url
	f.wantPlace("Lake", Waiting, "was not searched")

	correction := requestFor(e, "detail.email")
	correction.Correction = "other"
	_, err = f.try(correction, forReal)
	wantError(t, err, "removed but not corrected")
	result := f.run(person, forReal, 1, 2)
	if f.Must(result.Incomplete()); !mentions(result, "Lake: it has not followed yet") || !result.Steps[1].Read {
		t.Errorf("got the steps %+v, and out of reach %q", result.Steps, result.OutOfReach)
	}
	f.wantPlace("Lake", Done, "")
	f.run(person, forReal, 1, 0)

	t.Log("status looks at the files")
	wantSecond := func(state State, part string) {
		t.Helper()
		f.wantPlaceOf(f.status()[1], "Lake", state, part)
	}
	wantSecond(Waiting, "still holds a value")
	f.Must(f.sync())
	wantSecond(Done, "")
	for path, says := range map[string]string{before[0]: "no longer in the table", filepath.Join(url, "copy"): "is not the lake's: delete it"} {
		f.Must(os.WriteFile(path, old, 0o600))
		wantSecond(Waiting, says)
		f.Must(os.Remove(path))
	}
	f.Must(os.WriteFile(before[0], old[:len(old)/2], 0o600))
	wantSecond(Waiting, "may hold a value")
	f.Must(f.sync())
	wantSecond(Done, "")
	f.Settings.Lake.URL = ""
	wantSecond(Waiting, "--lake-url is not set")
	f.Settings.Lake.URL = t.TempDir()
	wantSecond(Waiting, "could not look")
	f.Settings.Lake.URL = url

	t.Log("a hold stops the erasure and not the voiding, which counts before the lake has followed it")
	selection, err := (&filter.Filter{SourceID: []string{"cust-2"}}).Resolve(new(filter.Vocabulary))
	f.Must(err)
	_, err = retention.PlaceHold(t.Context(), f.Store, selection, true, event.Operator("legal"), "a case")
	f.Must(err)
	void := requestFor(held)
	void.Void = true
	f.run(void, forReal, 1, 1)
	voided := requestFor(held)
	voided.Filter = filter.Filter{Query: "voided:true"}
	wantError(t, f.run(voided, forReal, 1, 0).Incomplete(), "stops the erasure of 1 events")
}

func TestStatusFindsAnOlderVersionOfALakeFile(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	bucket := s3test.New(t)
	bucket.Configure(f.Settings)
	f.Settings.Archive.URL, f.Settings.Lake.URL = "", "s3://audit/lake"
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e)
	f.Must(f.sync())
	f.Redact(e, "detail.email", "")
	bucket.Set(s3test.Rules{LockedUntil: time.Now().Add(time.Hour)})
	wantError(t, f.sync(), "older versions")
	f.wantPlace("Lake", Waiting, "has 1 older versions")
	bucket.Set(s3test.Rules{})
	f.Must(f.sync())
	f.wantPlace("Lake", Done, "")
	if got := len(bucket.Versions("lake/data/" + month(1).Format("2006-01"))); got != 1 {
		t.Errorf("the bucket has %d versions of the month's files, want only the rewritten one", got)
	}
}
