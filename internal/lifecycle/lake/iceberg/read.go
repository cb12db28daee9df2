package iceberg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/platform/objects"
)

// attempts is how often a read starts again because another process commits or sweeps under it.
const attempts = 8

// pointers are what says which version is current.
type pointers struct {
	// row is the catalogue's URL, and hint the name of the hint's file. Either may be empty.
	row, hint string
	// listed are the files of the metadata folder, in order, as of after the two were read.
	listed []objects.Object
}

func (p pointers) has(name string) bool { return contains(p.listed, name) }

func contains(listed []objects.Object, name string) bool {
	_, found := slices.BinarySearchFunc(listed, name, func(o objects.Object, name string) int { return strings.Compare(o.Name, name) })
	return found
}

// list sorts the files itself, since not every S3 server does.
func (l *Lake) list(ctx context.Context, prefix string) ([]objects.Object, error) {
	listed, err := l.Files.List(ctx, prefix)
	slices.SortFunc(listed, func(a, b objects.Object) int { return strings.Compare(a.Name, b.Name) })
	return listed, err
}

// readHint returns the name of the metadata file that the hint stands for, or "" if there is no hint.
func (l *Lake) readHint(ctx context.Context) (string, error) {
	text, err := l.readAll(ctx, hintName)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	return metadataFolder + strings.TrimSpace(string(text)) + metadataSuffix, nil
}

// readPointers reads the row after the hint, which is written after it. So the row is behind the
// hint only if something other than a commit has changed it.
func (l *Lake) readPointers(ctx context.Context) (p pointers, err error) {
	if p.hint, err = l.readHint(ctx); err != nil {
		return p, err
	}
	if p.row, err = l.readRow(ctx); err != nil {
		return p, err
	}
	p.listed, err = l.list(ctx, metadataFolder)
	return p, err
}

// Read returns the current version, and writes nothing. It refuses the lake of another ledger,
// unless ledgerID is uuid.Nil.
func (l *Lake) Read(ctx context.Context, ledgerID uuid.UUID) (*Table, error) {
	t, _, err := l.read(ctx, ledgerID)
	return t, err
}

func (l *Lake) read(ctx context.Context, ledgerID uuid.UUID) (t *Table, p pointers, err error) {
	for attempt := range attempts {
		before, failure := p, err
		if p, err = l.readPointers(ctx); err != nil {
			return nil, p, err
		}
		moved := p.row != before.row || p.hint != before.hint
		if failure != nil && !moved && !errors.Is(failure, ErrConflict) && slices.Equal(p.listed, before.listed) {
			return nil, p, failure
		}
		t, err = l.find(ctx, p, ledgerID)
		// A version that neither pointer names may be a commit in progress, if others came between
		// the pointers and the listing. It counts once they stand still.
		if err == nil && t.name != p.hint && t.name != nameInRow(p.row) && (attempt == 0 || moved) {
			t, err = nil, ErrConflict
		} else if err == nil {
			l.last.Store(t)
			found := *t
			return &found, p, nil
		} else if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, ErrNotALake) && !errors.Is(err, ErrNoTable) {
			return nil, p, err
		}
	}
	return nil, p, err
}

// find picks the newest version that was committed.
func (l *Lake) find(ctx context.Context, p pointers, ledgerID uuid.UUID) (*Table, error) {
	var newest string
	for _, name := range []string{nameInRow(p.row), p.hint} {
		switch {
		case !p.has(name) || !strings.HasSuffix(name, metadataSuffix):
		case !isOwn(name, metadataSuffix):
			return nil, foreignf("%s/%s is another engine's commit: take away its right to write, and delete that file to undo the commit", l.Files.URL(), name)
		case versionOf(name) >= versionOf(newest):
			newest = name
		}
	}
	// A commit in progress has the next version. A file of any later one shows that both pointers
	// are stale, as when the hint was lost and Postgres restored.
	var later []string
	for _, o := range slices.Backward(p.listed) {
		if isOwn(o.Name, metadataSuffix) && (newest == "" || versionOf(o.Name) > versionOf(newest)+1) {
			later = append(later, o.Name)
		}
	}
	switch {
	case len(later) > 0:
		return l.firstWhole(ctx, p, later, ledgerID)
	case newest != "":
		return l.readVersion(ctx, p, newest, ledgerID)
	}
	return nil, l.whyNoTable(ctx)
}

// firstWhole returns the first of the versions that has all its files. One whose commit failed is
// as good as the one that won, unless a sweep has taken its files.
func (l *Lake) firstWhole(ctx context.Context, p pointers, names []string, ledgerID uuid.UUID) (t *Table, err error) {
	all, err := l.list(ctx, "")
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if t, err = l.readVersion(ctx, p, name, ledgerID); err == nil {
			err = t.checkPresent(all)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return t, err
}

func (t *Table) checkPresent(listed []objects.Object) error {
	for _, f := range t.Files {
		if !contains(listed, f.Name) {
			return fmt.Errorf("%w: %s/%s: %w: put it back from a backup", ErrDamaged, t.Store.URL(), f.Name, fs.ErrNotExist)
		}
	}
	return nil
}

func (l *Lake) readVersion(ctx context.Context, p pointers, name string, ledgerID uuid.UUID) (*Table, error) {
	data, err := l.readAll(ctx, name)
	if err != nil {
		return nil, err
	}
	t := &Table{Store: l.Files, Version: versionOf(name), lake: l, name: name, row: p.row}
	m, err := t.parse(data, ledgerID)
	if err != nil {
		return nil, err
	}
	known := map[string]*manifest{}
	if last := l.last.Load(); last != nil {
		for _, m := range last.manifests {
			if p.has(m.name) {
				known[m.name] = m
			}
		}
	}
	if err := t.readManifests(ctx, known); err != nil {
		return nil, err
	}
	t.index()
	return t, t.check(m)
}

// whyNoTable tells an empty store from one that holds something else. It goes by the top level
// first, as a mistaken URL may have a whole disk under it.
func (l *Lake) whyNoTable(ctx context.Context) error {
	names, err := l.Files.Names(ctx)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, name := range names {
		if name = strings.TrimSuffix(name, "/") + "/"; name != dataFolder && name != metadataFolder && !isClutter(name) {
			return l.notALake(strings.TrimSuffix(name, "/"))
		}
	}
	listed, err := l.list(ctx, "")
	if err != nil {
		return err
	}
	for _, o := range listed {
		// A kill in the first commit leaves files of version 1.
		switch version := versionOf(o.Name); {
		case version > 1:
			return fmt.Errorf("%w: %s has %s, and no metadata: %w: put metadata/ back from a backup, or empty the lake to have it filled again",
				ErrDamaged, l.Files.URL(), o.Name, fs.ErrNotExist)
		case version == 0 && !isClutter(o.Name) && o.Name != hintName:
			return l.notALake(o.Name)
		}
	}
	return fmt.Errorf("%w at %s", ErrNoTable, l.Files.URL())
}

func (l *Lake) notALake(name string) error {
	return fmt.Errorf("%s has %q: %w: give the lake an empty folder or prefix of its own", l.Files.URL(), name, ErrNotALake)
}

// isClutter reports whether a file is one that volumes and file managers put into an empty folder.
func isClutter(name string) bool {
	top, _, _ := strings.Cut(name, "/")
	return top == "" || top == "lost+found" || strings.HasPrefix(top, ".") || path.Base(name) == ".DS_Store"
}
