package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"filippo.io/age"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// ErrCold means that a file cannot be read until it is restored from an archival storage class.
var ErrCold = objects.ErrCold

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
	files, err := objects.Open(a.Location())
	if err != nil {
		return nil, err
	}
	s = &Store{objectStore: flat{files}}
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

// flat is the top level of a folder or a bucket.
type flat struct{ objects.Store }

func (f flat) put(ctx context.Context, name string, data []byte) error { return f.Put(ctx, name, data) }

func (f flat) get(ctx context.Context, name string) (io.ReadCloser, error) { return f.Get(ctx, name) }

func (f flat) remove(ctx context.Context, name string) error { return f.Remove(ctx, name) }

func (f flat) list(ctx context.Context) ([]string, error) {
	names, err := f.Names(ctx)
	if err != nil {
		return nil, fmt.Errorf("list the archive: %w", err)
	}
	return names, nil
}
