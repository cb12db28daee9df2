package archive

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/platform/objects"
)

// OlderVersions are the versions of one file that a bucket keeps behind the current one.
type OlderVersions = objects.Versions

// ErrVersionsHidden means that the bucket does not let this key list versions.
var ErrVersionsHidden = objects.ErrVersionsHidden

// bucket returns the store, and whether it is one that may keep versions.
func (s *Store) bucket() (b flat, versioned bool) {
	b, versioned = s.objectStore.(flat)
	_, isFolder := b.Store.(objects.Folder)
	return b, versioned && !isFolder
}

// OlderVersions returns those of the named files. A folder keeps none.
//
// It adds the files that have no current version and no row in audit.archives. Such a file was
// given up while it was being written, and what its versions hold is not known.
func (w *Rewriter) OlderVersions(ctx context.Context, names []string) (named []*OlderVersions, abandoned []string, err error) {
	b, versioned := w.files.bucket()
	if !versioned {
		return nil, nil, nil
	}
	ids, err := b.OlderVersions(ctx, "")
	if err != nil || len(ids) == 0 {
		return nil, nil, err
	}
	current, err := b.list(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(ids)) {
		if slices.Contains(names, name) {
			named = append(named, b.DescribeVersions(ctx, name, ids[name]))
		} else if _, ours := parseName(name); ours && !slices.Contains(current, name) {
			abandoned = append(abandoned, name)
		}
	}
	return named, abandoned, nil
}

// RemoveOlderVersions deletes the older versions of each file that was rewritten for a redaction,
// and returns those that stay. It never overrides a lock, not even one in governance mode.
func (w *Rewriter) RemoveOlderVersions(ctx context.Context) (kept []*OlderVersions, err error) {
	b, versioned := w.files.bucket()
	if !versioned {
		return nil, nil
	}
	var erased []uuid.UUID
	var rewritten []string
	if err := w.db.View(ctx, "list the rewritten files", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT event_id FROM audit.amendments m WHERE fields <> '{}' AND `+isSealed+`),
			ARRAY(SELECT DISTINCT name FROM `+AmendedFiles+` WHERE in_archive AND fields <> '{}' AND `+isSealed+`)`).Scan(&erased, &rewritten)
	}); err != nil || len(erased) == 0 {
		return nil, err
	}
	ids, err := b.OlderVersions(ctx, "")
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	unrecorded, err := w.unrecordedFiles(ctx)
	if err != nil {
		return nil, err
	}
	for _, n := range unrecorded {
		if len(ids[n.text]) > 0 {
			if found, err := w.copiesIn(ctx, n, IDSet(erased)); err == nil && len(found) > 0 {
				rewritten = append(rewritten, n.text)
			}
		}
	}
	slices.Sort(rewritten)
	for _, name := range rewritten {
		if len(ids[name]) == 0 {
			continue
		}
		v := b.DescribeVersions(ctx, name, ids[name])
		if len(v.Unlocked) > 0 {
			v.Err = WithWriteLock(ctx, w.db, func(ctx context.Context) error { return w.removeUnlocked(ctx, b, v) })
		}
		if v.Count > 0 {
			kept = append(kept, v)
		}
	}
	return kept, ctx.Err()
}

// removeUnlocked first checks the current version, because an older one may be the only good copy.
func (w *Rewriter) removeUnlocked(ctx context.Context, b flat, v *OlderVersions) error {
	if err := w.verifyRecordedChecksum(ctx, v.File); err != nil {
		return err
	}
	// The list is read again under the lock, so that it does not name a version that is current by now.
	ids, err := b.OlderVersions(ctx, v.File)
	if err != nil {
		return err
	}
	var refused error
	for _, id := range v.Unlocked {
		if slices.Contains(ids[v.File], id) {
			if err := b.RemoveVersion(ctx, v.File, id); err != nil {
				refused = err
				continue
			}
		}
		v.Count--
	}
	return refused
}
