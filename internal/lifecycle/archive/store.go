package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"filippo.io/age"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// objectStore is a flat set of files, in a folder or an S3 bucket.
type objectStore interface {
	// put writes a file durably and atomically.
	put(ctx context.Context, name string, data []byte) error
	// get fails with fs.ErrNotExist for a file that is missing.
	get(ctx context.Context, name string) (io.ReadCloser, error)
	// remove succeeds if the file is already missing.
	remove(ctx context.Context, name string) error
	list(ctx context.Context) ([]string, error)
}

// Store is a folder or a bucket, with the keys that its files are encrypted to.
type Store struct {
	objectStore
	recipients []age.Recipient
	identities []age.Identity
}

// Open returns the store that the settings name. It does not connect to it yet.
func Open(a config.Archive) (s *Store, err error) {
	s = new(Store)
	if s.objectStore, err = openObjectStore(a); err != nil {
		return nil, err
	}
	if len(a.Recipients) > 0 {
		// age's error may quote the value, which may be a private key.
		if s.recipients, err = age.ParseRecipients(strings.NewReader(strings.Join(a.Recipients, "\n"))); err != nil {
			return nil, errors.New("--archive-recipients must be age public keys, which start with age1")
		}
	}
	if a.IdentityFile != "" {
		text, err := config.ReadFile("archive-identity-file", a.IdentityFile)
		if err != nil {
			return nil, err
		}
		if s.identities, err = age.ParseIdentities(strings.NewReader(string(text))); err != nil {
			return nil, errors.New("--archive-identity-file must name a file of age private keys, as age-keygen writes it")
		}
	}
	return s, nil
}

func openObjectStore(a config.Archive) (objectStore, error) {
	if a.URL == "" {
		return nil, config.Missing("archive-url")
	}
	if !strings.Contains(a.URL, "://") {
		return folder(a.URL), nil
	}
	if u, err := url.Parse(a.URL); err == nil && u.User == nil && u.RawQuery == "" && u.Fragment == "" {
		switch {
		case u.Scheme == "file" && u.Host == "" && u.Path != "":
			return folder(u.Path), nil
		case u.Scheme == "s3" && u.Host != "":
			return openBucket(a, u.Host, u.Path)
		}
	}
	return nil, errors.New("an archive's URL must be a folder, file:///FOLDER or s3://BUCKET/PREFIX, with no credentials or query")
}

type folder string

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

// partial returns the path of a file's temporary copy. It is not random, so that remove can
// find what a kill left behind.
func (f folder) partial(name string) string { return f.path("." + name + ".partial") }

func (f folder) put(_ context.Context, name string, data []byte) error {
	if _, err := os.Stat(string(f)); errors.Is(err, fs.ErrNotExist) {
		if err := errors.Join(os.MkdirAll(string(f), 0o750), syncFolder(filepath.Dir(filepath.Clean(string(f))))); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(f.partial(name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o640)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), f.path(name)); err != nil {
		return err
	}
	return syncFolder(string(f))
}

func syncFolder(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f folder) get(_ context.Context, name string) (io.ReadCloser, error) {
	return os.Open(f.path(name))
}

func (f folder) remove(_ context.Context, name string) error {
	for _, path := range []string{f.partial(name), f.path(name)} {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (f folder) list(context.Context) (names []string, err error) {
	entries, err := os.ReadDir(string(f))
	if err != nil {
		return nil, fmt.Errorf("list the archive: %w", err)
	}
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, nil
}
