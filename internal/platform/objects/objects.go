// Package objects keeps files in a folder or in an S3 bucket, for the archive and the lake. A name
// is a relative path with slashes. A file appears whole or not at all, and is durable once it has.
package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// Store is a folder or a prefix of a bucket. An error about one file is an *fs.PathError, and is
// fs.ErrNotExist if the file is missing.
type Store interface {
	// URL is file:///FOLDER or s3://BUCKET/PREFIX, with no slash at its end. Nothing in it is
	// percent-encoded, since query engines take a path as it is written.
	URL() string

	// Put writes a file. Remove finds all that a kill leaves of it, but only one process at a time
	// may put a name.
	Put(ctx context.Context, name string, data []byte) error
	// Create starts a file of any size. Of several writers of one name, the last to close wins. A
	// kill leaves a partial file that List shows, or an upload that Uploads shows.
	Create(ctx context.Context, name string) (Writer, error)
	Get(ctx context.Context, name string) (io.ReadCloser, error)
	// OpenAt opens a file for reads at any offset, which ctx bounds too.
	OpenAt(ctx context.Context, name string) (File, error)
	// Remove succeeds if the file is already missing.
	Remove(ctx context.Context, name string) error

	// Names returns what is directly in the store. It fails for a folder that does not exist.
	Names(ctx context.Context) ([]string, error)
	// List returns the files at any depth under prefix, which is empty or ends with a slash, in the
	// order of their names. A folder that does not exist has none.
	List(ctx context.Context, prefix string) ([]Object, error)

	// Uploads returns the multipart uploads that were neither completed nor aborted. A folder has none.
	Uploads(ctx context.Context) ([]Upload, error)
	AbortUpload(ctx context.Context, u Upload) error

	// OlderVersions lists, by file, the ids of the versions that are not current and hold data. A
	// folder keeps none. prefix limits the files.
	OlderVersions(ctx context.Context, prefix string) (map[string][]string, error)
	// DescribeVersions asks for the versions' locks. A lock that this key may not see counts as
	// none, and shows when the bucket refuses to delete the version.
	DescribeVersions(ctx context.Context, name string, ids []string) *Versions
	GetVersion(ctx context.Context, name, id string) (io.ReadCloser, error)
	// RemoveVersion never overrides a lock, not even one in governance mode.
	RemoveVersion(ctx context.Context, name, id string) error
}

// Writer is a file that nobody sees yet.
type Writer interface {
	io.Writer
	// Close publishes the file, unless a write has failed.
	Close() error
	// Abort discards the file. It does nothing after Close, so it can be deferred.
	Abort()
}

// File is a file that is open for reading. It is safe for concurrent use.
type File interface {
	io.ReaderAt
	io.Closer
	Size() int64
}

// Object is a file in a listing.
type Object struct {
	Name     string
	Size     int64
	Modified time.Time
}

// Upload is an unfinished multipart upload, whose parts a bucket keeps out of sight.
type Upload struct {
	Name, ID string
	Started  time.Time
}

// Versions are the versions of one file that a bucket keeps behind the current one.
type Versions struct {
	File string
	// Count is how many there are, and Locked how many of those Object Lock protects.
	Count, Locked int
	// LockedUntil is when the last lock ends. A legal hold has no end.
	LockedUntil time.Time
	LegalHold   bool
	// Unlocked are the ids of the others.
	Unlocked []string
	// Err is why one that is not locked could not be deleted.
	Err error
}

var (
	// ErrCold means that a file cannot be read until it is restored from an archival storage class.
	ErrCold = errors.New("it is in cold storage: restore it")
	// ErrVersionsHidden means that the bucket does not let this key list versions.
	ErrVersionsHidden = errors.New("this access key may not list the bucket's versions: allow it s3:ListBucketVersions")
	// ErrUploadsHidden means that the bucket does not let this key list unfinished uploads.
	ErrUploadsHidden = errors.New("this access key may not list the bucket's unfinished uploads: allow it s3:ListBucketMultipartUploads")
)

// Open returns the store that the settings name. It does not connect to it yet.
func Open(l config.Location) (Store, error) {
	if l.URL == "" {
		return nil, config.Missing(l.Of + "-url")
	}
	if !strings.Contains(l.URL, "://") {
		return openFolder(l.URL)
	}
	if u, err := url.Parse(l.URL); err == nil && u.User == nil && u.RawQuery == "" && u.Fragment == "" {
		switch {
		case u.Scheme == "file" && u.Host == "" && u.Path != "":
			return openFolder(u.Path)
		case u.Scheme == "s3" && u.Host != "":
			return openBucket(l, u.Host, u.Path)
		}
	}
	return nil, fmt.Errorf("the %s's URL must be a folder, file:///FOLDER or s3://BUCKET/PREFIX, with no credentials or query", l.Of)
}

func openFolder(path string) (Store, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	return Folder(path), nil
}

// Write streams a file from fn into the store, and publishes it only if fn succeeds.
func Write(ctx context.Context, s Store, name string, fn func(io.Writer) error) error {
	w, err := s.Create(ctx, name)
	if err != nil {
		return err
	}
	defer w.Abort()
	if err := fn(w); err != nil {
		return err
	}
	return w.Close()
}
