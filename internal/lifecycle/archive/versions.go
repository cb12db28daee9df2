package archive

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/minio/minio-go/v7"
)

// OlderVersions are the versions of one file that a bucket keeps behind the current one.
type OlderVersions struct {
	File string
	// Count is how many there are, and Locked how many of those Object Lock protects.
	Count, Locked int
	// LockedUntil is when the last lock ends. A legal hold has no end.
	LockedUntil time.Time
	LegalHold   bool
	// Err is why one that is not locked could not be deleted.
	Err error

	unlocked []string
}

// ErrVersionsHidden means that the bucket does not let this key list versions.
var ErrVersionsHidden = errors.New("this access key may not list the bucket's versions: allow it s3:ListBucketVersions")

// olderVersionIDs lists, by file, the versions that are not current and hold data. prefix limits the
// files.
func (b *bucket) olderVersionIDs(ctx context.Context, prefix string) (map[string][]string, error) {
	ids := map[string][]string{}
	for v := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + prefix, WithVersions: true}) {
		switch code := minio.ToErrorResponse(v.Err).Code; {
		case code == "NotImplemented": // a server without versioning
			return nil, nil
		case code == "AccessDenied":
			return nil, ErrVersionsHidden
		case v.Err != nil:
			return nil, b.fail("list the versions of", prefix, v.Err)
		case !v.IsLatest && !v.IsDeleteMarker && v.VersionID != "":
			name := strings.TrimPrefix(v.Key, b.prefix)
			ids[name] = append(ids[name], v.VersionID)
		}
	}
	return ids, ctx.Err()
}

// describeVersions asks for the versions' locks. A lock that this key may not see counts as none,
// and shows when the bucket refuses to delete the version.
func (b *bucket) describeVersions(ctx context.Context, name string, ids []string) *OlderVersions {
	v := &OlderVersions{File: name, Count: len(ids)}
	for _, id := range ids {
		object, _ := b.client.StatObject(ctx, b.name, b.prefix+name, minio.StatObjectOptions{VersionID: id})
		held := object.Metadata.Get("X-Amz-Object-Lock-Legal-Hold") == "ON"
		until, err := time.Parse(time.RFC3339, object.Metadata.Get("X-Amz-Object-Lock-Retain-Until-Date"))
		if err != nil { // the headers take the right to read the version, and this request does not
			if _, date, err := b.client.GetObjectRetention(ctx, b.name, b.prefix+name, id); err == nil && date != nil {
				until = *date
			}
		}
		if !held && !until.After(time.Now()) {
			v.unlocked = append(v.unlocked, id)
			continue
		}
		if v.Locked, v.LegalHold = v.Locked+1, v.LegalHold || held; until.After(v.LockedUntil) {
			v.LockedUntil = until
		}
	}
	return v
}

// OlderVersions returns those of the named files. A folder keeps none.
//
// It adds the files that have no current version and no row in audit.archives. Such a file was
// given up while it was being written, and what its versions hold is not known.
func (w *Rewriter) OlderVersions(ctx context.Context, names []string) (named []*OlderVersions, abandoned []string, err error) {
	b, versioned := w.files.objectStore.(*bucket)
	if !versioned {
		return nil, nil, nil
	}
	ids, err := b.olderVersionIDs(ctx, "")
	if err != nil || len(ids) == 0 {
		return nil, nil, err
	}
	current, err := b.list(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(ids)) {
		if slices.Contains(names, name) {
			named = append(named, b.describeVersions(ctx, name, ids[name]))
		} else if _, ours := parseName(name); ours && !slices.Contains(current, name) {
			abandoned = append(abandoned, name)
		}
	}
	return named, abandoned, nil
}

// RemoveOlderVersions deletes the older versions of each file that was rewritten for a redaction,
// and returns those that stay. It never overrides a lock, not even one in governance mode.
func (w *Rewriter) RemoveOlderVersions(ctx context.Context) (kept []*OlderVersions, err error) {
	b, versioned := w.files.objectStore.(*bucket)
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
	ids, err := b.olderVersionIDs(ctx, "")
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
		v := b.describeVersions(ctx, name, ids[name])
		if len(v.unlocked) > 0 {
			v.Err = WithWriteLock(ctx, w.db, func(ctx context.Context) error { return w.removeUnlocked(ctx, b, v) })
		}
		if v.Count > 0 {
			kept = append(kept, v)
		}
	}
	return kept, ctx.Err()
}

// removeUnlocked first checks the current version, because an older one may be the only good copy.
func (w *Rewriter) removeUnlocked(ctx context.Context, b *bucket, v *OlderVersions) error {
	if err := w.verifyRecordedChecksum(ctx, v.File); err != nil {
		return err
	}
	// The list is read again under the lock, so that it does not name a version that is current by now.
	ids, err := b.olderVersionIDs(ctx, v.File)
	if err != nil {
		return err
	}
	var refused error
	for _, id := range v.unlocked {
		if slices.Contains(ids[v.File], id) {
			if err := b.client.RemoveObject(ctx, b.name, b.prefix+v.File, minio.RemoveObjectOptions{VersionID: id}); err != nil {
				refused = b.fail("delete a version of", v.File, err)
				continue
			}
		}
		v.Count--
	}
	return refused
}
