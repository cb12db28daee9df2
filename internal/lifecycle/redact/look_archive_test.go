package redact

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/monitor"
)

// bucket is a versioned S3 mock on loopback. gofakes3 has neither Object Lock nor storage classes,
// so the rules add those.
type bucket struct {
	*fixture
	backend *s3mem.Backend

	mu    sync.Mutex
	rules bucketRules
}

type bucketRules struct {
	cold                           string
	lockedUntil                    time.Time
	legalHold, noDelete, noListing bool
}

func (f *fixture) useBucket() *bucket {
	b := &bucket{fixture: f, backend: s3mem.New()}
	f.Must(b.backend.CreateBucket("audit"))
	f.Must(b.backend.SetVersioningConfiguration("audit", gofakes3.VersioningConfiguration{Status: gofakes3.VersioningEnabled}))
	mock := gofakes3.New(b.backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.mu.Lock()
		rules := b.rules
		b.mu.Unlock()
		if code := rules.apply(w.Header(), r); code != "" {
			w.WriteHeader(http.StatusForbidden)
			_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>refused by the mock</Message></Error>", code)
			return
		}
		mock.ServeHTTP(w, r)
	}))
	f.t.Cleanup(server.Close)
	a := &f.Settings.Archive
	a.URL, a.Endpoint, a.Region, a.AccessKey, a.SecretKey = "s3://audit/bank", server.URL, "us-east-1", "id", "secret"
	return b
}

// apply returns the code of S3's refusal, or else adds the headers that it would.
func (rules bucketRules) apply(h http.Header, r *http.Request) (refusal string) {
	switch query := r.URL.Query(); {
	case r.Method == http.MethodGet && path.Base(r.URL.Path) == rules.cold && !query.Has("retention"):
		return "InvalidObjectState"
	case query.Has("retention"), query.Has("versions") && rules.noListing,
		r.Method == http.MethodDelete && (rules.noDelete || rules.legalHold || rules.lockedUntil.After(time.Now())):
		return "AccessDenied"
	case rules.legalHold:
		h.Set("X-Amz-Object-Lock-Legal-Hold", "ON")
	case !rules.lockedUntil.IsZero():
		h.Set("X-Amz-Object-Lock-Retain-Until-Date", rules.lockedUntil.Format(time.RFC3339))
	}
	return ""
}

func (b *bucket) set(rules bucketRules) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.rules = rules
}

func (b *bucket) versions(name string) int {
	listed, err := b.backend.ListBucketVersions("audit", &gofakes3.Prefix{HasPrefix: true, Prefix: "bank/" + name}, nil)
	b.Must(err)
	return len(listed.Versions)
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
	b.set(bucketRules{lockedUntil: until})
	b.wantMention(b.run(requestFor(e), forReal, 1, 1), file+" has 1 older versions, locked until "+until.Format(time.RFC3339))
	b.wantPlace("Archive files", Done, "")
	if got := b.wantPlace(versionsPlace, Waiting, file).Until; !got.Equal(until) {
		t.Errorf("it waits until %s, want %s", got, until)
	}
	b.set(bucketRules{legalHold: true})
	b.wantPlace(versionsPlace, OutOfReach, "legal hold")
	b.set(bucketRules{noListing: true})
	b.wantMention(b.resume(), "s3:ListBucketVersions")
	b.wantPlace(versionsPlace, OutOfReach, "s3:ListBucketVersions")
	b.set(bucketRules{noDelete: true})
	b.wantMention(b.resume(), "refused by the mock")
	b.wantPlace(versionsPlace, Waiting, "may delete versions")

	t.Log("an older version stays while it may be the only good copy")
	b.set(bucketRules{})
	damaged, err := b.backend.PutObject("audit", "bank/"+file, map[string]string{"Last-Modified": time.Now().UTC().Format(http.TimeFormat)}, strings.NewReader("junk"), 4, nil)
	b.Must(err)
	b.wantMention(b.resume(), "is not as it was written")
	b.wantVersions(file, 3)
	_, err = b.backend.DeleteObjectVersion("audit", "bank/"+file, damaged.VersionID)
	b.Must(err)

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
	b.set(bucketRules{cold: cold})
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
		b.set(bucketRules{})
	}
	b.wantPlace("Archive files", Waiting, "run the request again")
	b.run(person, forReal, 3, 1)

	t.Log("a file that goes cold after its rewrite cannot be checked, and the status says so")
	b.set(bucketRules{cold: cold})
	b.wantPlace("Archive files", Done, cold+" was not checked")
	if left := b.resume().OutOfReach; len(left) > 0 {
		t.Errorf("out of reach: %q", left)
	}
}
