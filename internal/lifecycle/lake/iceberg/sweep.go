package iceberg

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/platform/objects"
)

// Grace is how long the usual sweep leaves a replaced file to the queries that are reading it.
const Grace = time.Hour

// Swept is what a sweep did, and what it left.
type Swept struct {
	// Removed counts files, older versions and unfinished uploads.
	Removed int
	// Kept are the older versions that a bucket would not delete.
	Kept []*objects.Versions
	// Strangers are the files that are no part of the table and not a sweep's to delete: those
	// outside data/ and metadata/, and those that are named for a version beyond the next.
	Strangers []string
}

// Sweep deletes the files that no version of the last grace has used. It fails with ErrConflict if
// a later version has been purged or the pointers lead elsewhere, and with ErrDamaged if a data file of this one is missing.
func (t *Table) Sweep(ctx context.Context, grace time.Duration) (s Swept, err error) {
	listed, err := t.listForSweep(ctx, &s)
	if err != nil {
		return s, err
	}
	cutoff := time.Now().Add(-grace)
	upTo, read, err := t.versionAt(ctx, listed, cutoff)
	if err != nil {
		return s, err
	}
	isGarbage := func(name string, modified time.Time) bool {
		return t.isGarbage(name) && versionOf(name) <= upTo && !read[name] && (versionOf(name) > 0 || modified.Before(cutoff))
	}
	if err = t.remove(ctx, listed, isGarbage, &s); errors.Is(err, objects.ErrUploadsHidden) {
		return s, nil // only a purge must be sure of them
	}
	return s, err
}

// versionAt returns the version that was current at a time, and the files that it used. Those only
// keep files for readers, so no harm comes of taking a commit that failed for one of that version.
func (t *Table) versionAt(ctx context.Context, listed []objects.Object, at time.Time) (version int64, used map[string]bool, _ error) {
	for _, o := range listed {
		if isOwn(o.Name, metadataSuffix) && !o.Modified.After(at) && (versionOf(o.Name) < t.Version || o.Name == t.name) {
			version = max(version, versionOf(o.Name))
		}
	}
	used = map[string]bool{}
	for _, o := range listed {
		if version < t.Version && isOwn(o.Name, metadataSuffix) && versionOf(o.Name) == version {
			switch old, err := t.lake.readVersion(ctx, pointers{listed: listed}, o.Name, t.LedgerID); {
			case err == nil:
				maps.Copy(used, old.used)
			case !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrForeign): // nobody reads such a one
				return 0, nil, err
			}
		}
	}
	return version, used, nil
}

// Purge deletes at once all that this version does not use, with a bucket's older versions of it,
// for an erasure. A query that is reading an earlier version fails. It leaves the files of a commit
// in progress, which starts from this version. Its errors are those of Sweep,
// objects.ErrVersionsHidden and objects.ErrUploadsHidden.
func (t *Table) Purge(ctx context.Context) (s Swept, err error) {
	listed, err := t.listForSweep(ctx, &s)
	if err != nil {
		return s, err
	}
	err = t.remove(ctx, listed, func(name string, modified time.Time) bool {
		// A partial hint holds no value, and may be one that another process is writing.
		return t.isGarbage(name) && (!isPartialHint(name) || time.Since(modified) > Grace)
	}, &s)
	if err != nil && !errors.Is(err, objects.ErrUploadsHidden) {
		return s, err
	}
	return s, errors.Join(t.removeOlderVersions(ctx, &s), err)
}

// HasGarbageUpTo reports whether the store has a file that a purge would delete for its content, and
// that is from no later version than the given one.
func (t *Table) HasGarbageUpTo(ctx context.Context, version int64) (bool, error) {
	listed, err := t.lake.list(ctx, "")
	return slices.ContainsFunc(listed, func(o objects.Object) bool {
		return t.isGarbage(o.Name) && versionOf(o.Name) <= version && !isPartialHint(o.Name)
	}), err
}

// isGarbage is the rule that makes every sweep safe. It takes for granted that t was committed.
func (t *Table) isGarbage(name string) bool {
	return isInTable(name) && !t.Uses(name) && versionOf(name) <= t.Version
}

func isPartialHint(name string) bool {
	return strings.HasPrefix(name, metadataFolder+"."+path.Base(hintName))
}

func isInTable(name string) bool {
	return strings.HasPrefix(name, dataFolder) || strings.HasPrefix(name, metadataFolder)
}

func (t *Table) listForSweep(ctx context.Context, s *Swept) ([]objects.Object, error) {
	listed, err := t.lake.list(ctx, "")
	if err != nil {
		return nil, err
	}
	// Without its metadata file, this may be a lake that was emptied and has counted from 1 again.
	if !contains(listed, t.name) {
		return nil, ErrConflict
	}
	// The row alone does not prove a commit, since whoever edits it can let two of one version win.
	hint, err := t.lake.readHint(ctx)
	if err != nil {
		return nil, err
	} else if t.row != t.url(t.name) || hint != t.name && versionOf(hint) <= t.Version {
		return nil, ErrConflict
	}
	// What looks like garbage may be the only copy of a file that is missing.
	if err := t.checkPresent(listed); err != nil {
		return nil, err
	}
	newest := t.Version
	for _, o := range listed {
		if isOwn(o.Name, metadataSuffix) {
			newest = max(newest, versionOf(o.Name))
		}
	}
	for _, o := range listed {
		if !isInTable(o.Name) && !isClutter(o.Name) || versionOf(o.Name) > newest+1 {
			s.Strangers = append(s.Strangers, o.Name)
		}
	}
	return listed, nil
}

// remove deletes metadata files first, so that a version which can be found has all its files.
func (t *Table) remove(ctx context.Context, listed []objects.Object, isGarbage func(string, time.Time) bool, s *Swept) error {
	for _, first := range []bool{true, false} {
		for _, o := range listed {
			if strings.HasSuffix(o.Name, metadataSuffix) == first && isGarbage(o.Name, o.Modified) {
				if err := t.Store.Remove(ctx, o.Name); err != nil {
					return fmt.Errorf("sweep the lake: %w", err)
				}
				s.Removed++
			}
		}
	}
	uploads, err := t.Store.Uploads(ctx)
	for _, u := range uploads {
		if isGarbage(u.Name, u.Started) {
			if err := t.Store.AbortUpload(ctx, u); err != nil {
				return fmt.Errorf("sweep the lake: %w", err)
			}
			s.Removed++
		}
	}
	return err
}

// removeOlderVersions leaves those of a file in use, since one may be its only good copy.
func (t *Table) removeOlderVersions(ctx context.Context, s *Swept) error {
	older, err := t.Store.OlderVersions(ctx, "")
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(older)) {
		if !t.isGarbage(name) {
			continue
		}
		var kept []string
		var refusal error
		for _, id := range older[name] {
			if err := t.Store.RemoveVersion(ctx, name, id); err != nil {
				kept, refusal = append(kept, id), err
			} else {
				s.Removed++
			}
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if len(kept) > 0 {
			v := t.Store.DescribeVersions(ctx, name, kept)
			if s.Kept = append(s.Kept, v); len(v.Unlocked) > 0 {
				v.Err = refusal
			}
		}
	}
	return nil
}
