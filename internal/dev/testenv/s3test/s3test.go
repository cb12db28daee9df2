// Package s3test serves a versioned S3 bucket on loopback, for tests. The server is gofakes3, which
// checks no signatures, and has neither Object Lock nor storage classes: Rules add those.
package s3test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/auditsink/auditsink/internal/platform/config"
)

const name, region, accessKey, secretKey = "audit", "us-east-1", "id", "secret"

// Bucket is s3://audit, until the test ends.
type Bucket struct {
	Endpoint string

	t       testing.TB
	backend *s3mem.Backend
	rules   atomic.Pointer[Rules]
}

// Rules say what the server refuses.
type Rules struct {
	// Down refuses every request.
	Down bool
	// Cold is the base name of a file that is in an archival storage class.
	Cold string
	// LockedUntil and LegalHold lock every version.
	LockedUntil time.Time
	LegalHold   bool
	// NoDelete takes away the right to delete, and NoListing those to list versions and uploads.
	NoDelete, NoListing bool
}

// New starts a server with an empty bucket.
func New(t testing.TB) *Bucket {
	b := &Bucket{t: t, backend: s3mem.New()}
	b.Set(Rules{})
	b.must(b.backend.CreateBucket(name))
	b.must(b.backend.SetVersioningConfiguration(name, gofakes3.VersioningConfiguration{Status: gofakes3.VersioningEnabled}))
	mock := gofakes3.New(b.backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if code := b.rules.Load().apply(w.Header(), r); code != "" {
			w.WriteHeader(http.StatusForbidden)
			_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>refused by the mock</Message></Error>", code)
			return
		}
		mock.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	b.Endpoint = server.URL
	return b
}

func (b *Bucket) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// apply returns the code of S3's refusal, or else adds the headers that it would.
func (rules *Rules) apply(h http.Header, r *http.Request) (refusal string) {
	query, locked := r.URL.Query(), rules.LegalHold || rules.LockedUntil.After(time.Now())
	switch {
	case rules.Down:
		return "AllAccessDisabled"
	case r.Method == http.MethodGet && path.Base(r.URL.Path) == rules.Cold && !query.Has("retention"):
		return "InvalidObjectState"
	case query.Has("retention"),
		r.Method == http.MethodGet && (query.Has("versions") || query.Has("uploads")) && rules.NoListing,
		// A lock does not keep a delete marker from being put on top of a file.
		r.Method == http.MethodDelete && (rules.NoDelete || locked && query.Has("versionId")):
		return "AccessDenied"
	case rules.LegalHold:
		h.Set("X-Amz-Object-Lock-Legal-Hold", "ON")
	case !rules.LockedUntil.IsZero():
		h.Set("X-Amz-Object-Lock-Retain-Until-Date", rules.LockedUntil.Format(time.RFC3339))
	}
	return ""
}

// Set replaces the rules.
func (b *Bucket) Set(rules Rules) { b.rules.Store(&rules) }

// Configure points the archive's S3 settings, which are the lake's too, at the server. It sets no URL.
func (b *Bucket) Configure(s *config.Settings) {
	a := &s.Archive
	a.Endpoint, a.Region, a.AccessKey, a.SecretKey = b.Endpoint, region, accessKey, secretKey
}

// Env is Configure for a process.
func (b *Bucket) Env() []string {
	const prefix = "AUDITSINK_ARCHIVE_S3_"
	return []string{prefix + "ENDPOINT=" + b.Endpoint, prefix + "REGION=" + region, prefix + "ACCESS_KEY=" + accessKey, prefix + "SECRET_KEY=" + secretKey}
}

// Versions returns the content of every version, current or not, of the keys that start with prefix.
func (b *Bucket) Versions(prefix string) (contents [][]byte) {
	b.t.Helper()
	listed, err := b.backend.ListBucketVersions(name, &gofakes3.Prefix{HasPrefix: true, Prefix: prefix}, nil)
	b.must(err)
	for _, item := range listed.Versions {
		if v, holdsData := item.(*gofakes3.Version); holdsData {
			object, err := b.backend.GetObjectVersion(name, v.Key, v.VersionID, nil)
			b.must(err)
			data, err := io.ReadAll(object.Contents)
			b.must(err)
			contents = append(contents, data)
		}
	}
	return contents
}

// Holds reports whether any version of any file has the text. It does not see through compression.
func (b *Bucket) Holds(text string) bool {
	return slices.ContainsFunc(b.Versions(""), func(data []byte) bool { return bytes.Contains(data, []byte(text)) })
}
