package objects

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
)

func (b *bucket) OlderVersions(ctx context.Context, prefix string) (map[string][]string, error) {
	ids := map[string][]string{}
	for v := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + prefix, WithVersions: true, Recursive: true}) {
		switch {
		case code(v.Err) == "NotImplemented": // a server without versioning
			return nil, nil
		case code(v.Err) == "AccessDenied":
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

func (b *bucket) DescribeVersions(ctx context.Context, name string, ids []string) *Versions {
	v := &Versions{File: name, Count: len(ids)}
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
			v.Unlocked = append(v.Unlocked, id)
			continue
		}
		if v.Locked, v.LegalHold = v.Locked+1, v.LegalHold || held; until.After(v.LockedUntil) {
			v.LockedUntil = until
		}
	}
	return v
}

func (b *bucket) GetVersion(ctx context.Context, name, id string) (io.ReadCloser, error) {
	body, _, _, err := b.core().GetObject(ctx, b.name, b.prefix+name, minio.GetObjectOptions{VersionID: id})
	return body, b.fail("read", name, err)
}

func (b *bucket) RemoveVersion(ctx context.Context, name, id string) error {
	return b.fail("delete a version of", name, b.client.RemoveObject(ctx, b.name, b.prefix+name, minio.RemoveObjectOptions{VersionID: id}))
}
