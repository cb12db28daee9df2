package redact

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// bucket is a fixture whose archive is in a versioned bucket.
type bucket struct {
	*fixture
	server *s3test.Bucket
	files  objects.Store
}

func (f *fixture) useBucket() *bucket {
	server := s3test.New(f.t)
	server.Configure(f.Settings)
	f.Settings.Archive.URL = "s3://audit/bank"
	files, err := objects.Open(f.Settings.Archive.Location())
	f.Must(err)
	return &bucket{f, server, files}
}

func (b *bucket) versions(name string) int {
	older, err := b.files.OlderVersions(b.t.Context(), name)
	b.Must(err)
	return 1 + len(older[name])
}

func (b *bucket) wantVersions(name string, want int) {
	b.t.Helper()
	if got := b.versions(name); got != want {
		b.t.Fatalf("%s has %d versions, want %d", name, got, want)
	}
}

// lastFile archives what is new, and returns the file's name.
func (f *fixture) lastFile() (name string) {
	f.archive()
	f.Must(f.DB.QueryRow(f.t.Context(), `SELECT name FROM audit.archives ORDER BY first_seq DESC LIMIT 1`).Scan(&name))
	return name
}

func (f *fixture) resume() *Result {
	f.t.Helper()
	result, err := Resume(f.t.Context(), f.Settings, f.Store, time.Minute)
	f.Must(err)
	return result
}

func (f *fixture) wantMention(result *Result, part string) {
	f.t.Helper()
	if !mentions(result, part) {
		f.t.Fatalf("%q is not in %q", part, result.OutOfReach)
	}
}

const versionsPlace = "Older versions in a bucket"

func TestOlderVersionsAreDeletedOrReported(t *testing.T) {
	t.Parallel()
	b := newFixture(t).useBucket()
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	b.Write(e)
	file := b.lastFile()
	b.StartInstance()

	until := time.Now().Add(time.Hour).UTC().Truncate(time.Second)
	b.server.Set(s3test.Rules{LockedUntil: until})
	b.wantMention(b.run(requestFor(e), forReal, 1, 1), file+" has 1 older versions, locked until "+until.Format(time.RFC3339))
	b.wantPlace("Archive files", Done, "")
	if got := b.wantPlace(versionsPlace, Waiting, file).Until; !got.Equal(until) {
		t.Errorf("it waits until %s, want %s", got, until)
	}
	b.server.Set(s3test.Rules{LegalHold: true})
	b.wantPlace(versionsPlace, OutOfReach, "legal hold")
	b.server.Set(s3test.Rules{NoListing: true})
	b.wantMention(b.resume(), "s3:ListBucketVersions")
	b.wantPlace(versionsPlace, OutOfReach, "s3:ListBucketVersions")
	b.server.Set(s3test.Rules{NoDelete: true})
	b.wantMention(b.resume(), "refused by the mock")
	b.wantPlace(versionsPlace, Waiting, "may delete versions")

	t.Log("an older version stays while it may be the only good copy")
	b.server.Set(s3test.Rules{})
	body, err := b.files.Get(t.Context(), file)
	b.Must(err)
	good, err := io.ReadAll(body)
	b.Must(errors.Join(err, body.Close(), b.files.Put(t.Context(), file, []byte("junk"))))
	b.wantMention(b.resume(), "is not as it was written")
	b.wantVersions(file, 3)
	b.Must(b.files.Put(t.Context(), file, good))

	if left := b.resume().OutOfReach; len(left) > 0 {
		t.Errorf("out of reach: %q", left)
	}
	b.wantVersions(file, 1)
	b.wantPlace(versionsPlace, Done, "")
	b.wantPlace("Archive files", Done, "")
}

func TestAFileInColdStorageHoldsUpOnlyItself(t *testing.T) {
	t.Parallel()
	b := newFixture(t).useBucket()
	b.Write(newEvent("cust-1", month(8), "email=ada@example.com"), newEvent("cust-1", month(1), "email=ada@example.com"))
	cold := b.lastFile()
	b.Write(newEvent("cust-1", month(8), "email=ada@example.com"))
	warm := b.lastFile()
	b.DropMonth(month(8))
	b.StartInstance()
	b.server.Set(s3test.Rules{Cold: cold})
	person := &Request{Filter: filter.Filter{Entity: []string{"CUSTOMER/cust-1"}}, By: event.Operator("dpo"), Reason: "a request"}

	result := b.run(person, forReal, 2, 2)
	b.wantMention(result, cold+" was not searched")
	b.wantMention(result, cold+" was not rewritten")
	b.wantMention(b.resume(), "cold storage")
	b.Assert(`SELECT array_agg(name) = ARRAY[$1] FROM `+archive.AmendedFiles+` WHERE in_archive`, warm)
	b.wantVersions(warm, 1)
	b.wantPlace("Archive files", Waiting, cold+" was not searched")
	b.wantPlace("Archive files", Waiting, cold+": read s3://audit/bank/"+cold+": it is in cold storage")

	t.Log("an instance goes on with other files, and returns to this one once it is restored")
	later := newEvent("cust-2", month(1), "email=bob@example.com")
	b.Write(later)
	third := b.lastFile()
	b.Redact(later, "detail.email", "")
	jobs, err := archive.Jobs(b.Settings, b.Store, monitor.New(slog.New(slog.DiscardHandler)))
	b.Must(err)
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = jobs[1](ctx) })
	for _, name := range []string{third, cold} {
		b.Must(waitForZero(ctx, b.Store, time.Minute, `SELECT count(*) FROM `+archive.AmendedFiles+` WHERE name = $1 AND NOT in_archive`, name))
		for deadline := time.Now().Add(time.Minute); b.versions(name) > 1 && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond)
		}
		b.wantVersions(name, 1)
		b.server.Set(s3test.Rules{})
	}
	b.wantPlace("Archive files", Waiting, "run the request again")
	b.run(person, forReal, 3, 1)

	t.Log("a file that goes cold after its rewrite cannot be checked, and the status says so")
	b.server.Set(s3test.Rules{Cold: cold})
	b.wantPlace("Archive files", Done, cold+" was not checked")
	if left := b.resume().OutOfReach; len(left) > 0 {
		t.Errorf("out of reach: %q", left)
	}
}
