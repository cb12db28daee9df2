// Package iceberg keeps the lake's table as version 2 of the Iceberg specification has it: the
// metadata, the manifests, and the row of the SQL catalogue. It does not look into data files.
//
// Every version of the table has one snapshot, and one manifest for each month. Every file is named
// VERSION-RANDOM after the version that it was written for, and is never written again. A version
// uses only files of its own and files that the version before it used. So a file of a version up
// to a committed one, which that one does not use, is garbage for good, and a process may delete it
// however long it was frozen. Nothing here rests on a lock.
//
// The catalogue's row decides which of two commits wins. But the database's administrator can edit
// it, and a restore takes it back, so only the name of a file is taken from it, and looked for in
// the lake's own folder.
package iceberg

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	// ErrNoTable means that nothing has been written under the lake's URL.
	ErrNoTable = errors.New("there is no lake")
	// ErrLost means that a lake is gone, and that Postgres and the archive could not fill it again.
	ErrLost = errors.New("the lake is gone")
	// ErrNotALake means that the URL holds other files.
	ErrNotALake = errors.New("it is not empty, and holds no lake")
	// ErrForeign means that the table is not as auditsink writes it.
	ErrForeign = errors.New("something other than auditsink has written to the lake")
	// ErrDamaged means that a file of the table is missing or malformed.
	ErrDamaged = errors.New("the lake is damaged")
	// ErrNewerFormat means that this build must leave the lake alone.
	ErrNewerFormat = errors.New("a later version of auditsink wrote the lake")
	// ErrOtherLedger means that the lake holds another log's events.
	ErrOtherLedger = errors.New("the lake belongs to another installation")
	// ErrConflict means that another process has committed first. Load the table again.
	ErrConflict = errors.New("another process has changed the lake meanwhile")
)

// Lake is the place of a table. It is safe for concurrent use.
type Lake struct {
	Files objects.Store

	// db is nil for a reader that has no Postgres.
	db         *postgres.Store
	hasArchive bool
	// last saves reading again the manifests that have not changed.
	last atomic.Pointer[Table]
}

// Open returns the lake that the settings name. It does not connect to it yet. Only Read works if
// db is nil.
func Open(s *config.Settings, db *postgres.Store) (*Lake, error) {
	files, err := objects.Open(s.LakeLocation())
	if err != nil {
		return nil, err
	}
	// A sweep deletes what it does not know, so it must never meet the archive's files.
	if archive, err := objects.Open(s.Archive.Location()); err == nil &&
		strings.HasPrefix(placeOf(archive, s.Archive.Endpoint), placeOf(files, s.LakeLocation().Endpoint)) {
		return nil, errors.New("--lake-url must not be the archive's URL, or contain it: give the lake a folder or prefix of its own")
	}
	return &Lake{Files: files, db: db, hasArchive: s.Archive.URL != ""}, nil
}

// placeOf spells a store's place in one way.
func placeOf(s objects.Store, endpoint string) string {
	folder, isFolder := s.(objects.Folder)
	if !isFolder {
		return strings.TrimRight(endpoint, "/") + " " + s.URL() + "/"
	}
	if path, err := filepath.EvalSymlinks(string(folder)); err == nil {
		folder = objects.Folder(path)
	}
	return folder.URL() + "/"
}

// Table is one committed version. It never changes.
type Table struct {
	Store objects.Store
	// Version counts the commits, from 1.
	Version  int64
	LedgerID uuid.UUID
	// Location is the URL under which engines look for the files. It differs from the store's
	// after a move, until the next Load.
	Location  string
	Committed time.Time
	// Files are in the order of their months, and within one in the order in which they were added.
	Files      []File
	Properties map[string]string
	// Notices say what Load found out of order and repaired. They are for the log.
	Notices []string

	lake *Lake
	// name and list are the names of the metadata file and of the manifest list.
	name, list string
	id         uuid.UUID
	manifests  []*manifest
	used       map[string]bool
	// row is what the catalogue held when this was the current version.
	row string
}

// index fills in what follows from the manifests.
func (t *Table) index() {
	slices.SortFunc(t.manifests, func(a, b *manifest) int { return a.month().Compare(b.month()) })
	t.used = map[string]bool{hintName: true, t.name: true, t.list: true}
	for _, m := range t.manifests {
		t.Files, t.used[m.name] = append(t.Files, m.files...), true
		for _, f := range m.files {
			t.used[f.Name] = true
		}
	}
}

// Uses reports whether a file in the store is part of this version.
func (t *Table) Uses(name string) bool { return t.used[name] }

func foreignf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrForeign, fmt.Sprintf(format, args...))
}
