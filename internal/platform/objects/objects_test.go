package objects_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openBucket(t *testing.T) (objects.Store, *s3test.Bucket) {
	settings, server := &config.Settings{Lake: config.Lake{URL: "s3://audit/the lake/"}}, s3test.New(t)
	server.Configure(settings)
	s, err := objects.Open(settings.LakeLocation())
	must(t, err)
	return s, server
}

func eachStore(t *testing.T, test func(*testing.T, objects.Store)) {
	t.Run("folder", func(t *testing.T) { test(t, objects.Folder(filepath.Join(t.TempDir(), "not yet", "there"))) })
	t.Run("bucket", func(t *testing.T) {
		s, _ := openBucket(t)
		test(t, s)
	})
}

func wantListed(t *testing.T, s objects.Store, prefix string, want ...string) {
	t.Helper()
	listed, err := s.List(t.Context(), prefix)
	if err != nil || !slices.EqualFunc(listed, want, func(o objects.Object, name string) bool { return o.Name == name && !o.Modified.IsZero() }) {
		t.Fatalf("%q has %v, with %v; want %q", prefix, listed, err, want)
	}
}

func TestNestedFilesAreWrittenListedAndRemoved(t *testing.T) {
	eachStore(t, func(t *testing.T, s objects.Store) {
		wantListed(t, s, "")
		for _, name := range []string{"top", "a/b c/d", "a/b-e"} {
			must(t, s.Put(t.Context(), name, []byte(name)))
		}
		wantListed(t, s, "", "a/b c/d", "a/b-e", "top")
		wantListed(t, s, "a/b c/", "a/b c/d")
		if names, err := s.Names(t.Context()); err != nil || len(names) != 2 {
			t.Errorf("the top level has %q, with %v", names, err)
		}
		for range 2 {
			must(t, s.Remove(t.Context(), "a/b-e"))
		}
		_, notGot := s.Get(t.Context(), "a/b-e")
		_, notOpened := s.OpenAt(t.Context(), "a/b-e")
		if !errors.Is(notGot, fs.ErrNotExist) || !errors.Is(notOpened, fs.ErrNotExist) {
			t.Errorf("a removed file gives %v and %v", notGot, notOpened)
		}
	})
}

func TestAStreamedFileAppearsWholeOrNotAtAll(t *testing.T) {
	data := make([]byte, 8<<20+100) // two parts
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	eachStore(t, func(t *testing.T, s objects.Store) {
		leftovers := func() int {
			listed, err := s.List(t.Context(), "")
			must(t, err)
			uploads, err := s.Uploads(t.Context())
			must(t, err)
			return len(listed) + len(uploads)
		}
		failure := errors.New("no more rows")
		if err := objects.Write(t.Context(), s, "data/file", func(w io.Writer) error {
			_, err := w.Write(data)
			if _, missing := s.Get(t.Context(), "data/file"); err != nil || !errors.Is(missing, fs.ErrNotExist) || leftovers() != 1 {
				t.Errorf("while it is written: %v, %v, and %d leftovers", err, missing, leftovers())
			}
			return failure
		}); !errors.Is(err, failure) || leftovers() != 0 {
			t.Fatalf("a failed write gives %v, and %d leftovers", err, leftovers())
		}

		must(t, objects.Write(t.Context(), s, "data/file", func(w io.Writer) error {
			_, err := w.Write(data)
			return err
		}))
		file, err := s.OpenAt(t.Context(), "data/file")
		must(t, err)
		defer func() { must(t, file.Close()) }()
		size := int64(len(data))
		for _, offset := range []int64{0, 8<<20 - 20, size - 50, size - 10, size} {
			got, want := make([]byte, 50), data[offset:min(offset+50, size)]
			if n, err := file.ReadAt(got, offset); file.Size() != size || !bytes.Equal(got[:n], want) || (n == 50) != (err == nil) || n < 50 && !errors.Is(err, io.EOF) {
				t.Errorf("at %d of %d: %d bytes, with %v", offset, file.Size(), n, err)
			}
		}
	})
}

func TestAFolderRemovesWhatAKillLeftOfAFile(t *testing.T) {
	dir := objects.Folder(t.TempDir())
	must(t, os.WriteFile(filepath.Join(string(dir), ".killed.partial"), []byte("da"), 0o600))
	wantListed(t, dir, "", ".killed.partial")
	must(t, dir.Remove(t.Context(), "killed"))
	wantListed(t, dir, "")
}

func TestAFolderIsAbsoluteAndKeepsToItself(t *testing.T) {
	parent := t.TempDir()
	t.Chdir(parent)
	must(t, errors.Join(os.Mkdir("volume", 0o700), os.Symlink("volume", "my lake"), os.WriteFile("beside", nil, 0o600)))
	for _, url := range []string{"my lake", "./my lake/", "file://" + parent + "/my%20lake", "file://" + parent + "/my lake"} {
		s, err := objects.Open(config.Location{URL: url})
		if must(t, err); s.URL() != "file://"+parent+"/my lake" {
			t.Errorf("%q is %q", url, s.URL())
		}
		must(t, s.Put(t.Context(), "file", nil))
		wantListed(t, s, "", "file")
		if err := s.Remove(t.Context(), "../beside"); !errors.Is(err, fs.ErrInvalid) {
			t.Errorf("removing a file outside gives %v", err)
		}
	}
}

func TestOlderVersionsAndTheirLocks(t *testing.T) {
	s, server := openBucket(t)
	const name = "data/2026-01/file"
	must(t, errors.Join(s.Put(t.Context(), name, []byte("erased")), s.Remove(t.Context(), name)))
	older, err := s.OlderVersions(t.Context(), "")
	if must(t, err); len(older[name]) != 1 {
		t.Fatalf("the older versions are %v", older)
	}
	id := older[name][0]
	body, err := s.GetVersion(t.Context(), name, id)
	must(t, err)
	if data, err := io.ReadAll(body); errors.Join(err, body.Close()) != nil || string(data) != "erased" {
		t.Errorf("it has %q, with %v", data, err)
	}
	until := time.Now().Add(time.Hour).Truncate(time.Second)
	server.Set(s3test.Rules{LockedUntil: until, NoListing: true})
	if v := s.DescribeVersions(t.Context(), name, older[name]); v.Locked != 1 || !v.LockedUntil.Equal(until) || s.RemoveVersion(t.Context(), name, id) == nil {
		t.Errorf("a locked version is %+v, or was deleted", v)
	}
	_, versions := s.OlderVersions(t.Context(), "")
	if _, uploads := s.Uploads(t.Context()); !errors.Is(versions, objects.ErrVersionsHidden) || !errors.Is(uploads, objects.ErrUploadsHidden) {
		t.Errorf("without the rights to list: %v, and %v", versions, uploads)
	}
	server.Set(s3test.Rules{})
	if must(t, s.RemoveVersion(t.Context(), name, id)); server.Holds("erased") {
		t.Error("the version is still there")
	}
}

func TestAnErrorNamesTheSettingThatWasUsed(t *testing.T) {
	const endpoint = "http://127.0.0.1" // Open does not connect
	for says, s := range map[string]config.Settings{
		"--lake-url":              {},
		"the lake's URL":          {Lake: config.Lake{URL: "gs://b"}},
		"--archive-s3-endpoint":   {Lake: config.Lake{URL: "s3://b"}, Archive: config.Archive{Endpoint: "host"}},
		"--lake-s3-endpoint":      {Lake: config.Lake{URL: "s3://b", Endpoint: "host"}, Archive: config.Archive{Endpoint: endpoint}},
		"--archive-s3-secret-key": {Lake: config.Lake{URL: "s3://b", Endpoint: endpoint}, Archive: config.Archive{AccessKey: "id"}},
		"--lake-s3-secret-key":    {Lake: config.Lake{URL: "s3://b", Endpoint: endpoint, AccessKey: "own"}, Archive: config.Archive{AccessKey: "id", SecretKey: "secret"}},
	} {
		if _, err := objects.Open(s.LakeLocation()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%v does not say %s", err, says)
		}
	}
}
