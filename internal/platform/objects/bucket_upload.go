package objects

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"io/fs"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
)

// partSize is the memory that a writer takes. With S3's 10,000 parts it allows files of 78 GiB.
const partSize = 8 << 20

func (b *bucket) Create(ctx context.Context, name string) (Writer, error) {
	return &bucketWriter{ctx: ctx, bucket: b, upload: Upload{Name: name}}, nil
}

// bucketWriter starts a multipart upload only once a file outgrows one part.
type bucketWriter struct {
	ctx    context.Context
	bucket *bucket
	upload Upload
	parts  []minio.CompletePart
	buffer []byte
	err    error
}

func (w *bucketWriter) Write(data []byte) (n int, _ error) {
	for w.err == nil && n < len(data) {
		if len(w.buffer) == partSize {
			w.err = w.bucket.fail("write", w.upload.Name, w.sendPart())
			continue
		}
		more := min(len(data)-n, partSize-len(w.buffer))
		w.buffer, n = append(w.buffer, data[n:n+more]...), n+more
	}
	return n, w.err
}

func (w *bucketWriter) sendPart() (err error) {
	b, key := w.bucket, w.bucket.prefix+w.upload.Name
	if w.upload.ID == "" {
		if w.upload.ID, err = b.core().NewMultipartUpload(w.ctx, b.name, key, minio.PutObjectOptions{}); err != nil {
			return err
		}
	}
	sum, number := md5.Sum(w.buffer), len(w.parts)+1
	// The MD5 sum protects the part, so it need not be signed chunk by chunk as well.
	part, err := b.core().PutObjectPart(w.ctx, b.name, key, w.upload.ID, number, bytes.NewReader(w.buffer), int64(len(w.buffer)),
		minio.PutObjectPartOptions{Md5Base64: base64.StdEncoding.EncodeToString(sum[:]), DisableContentSha256: true})
	w.parts, w.buffer = append(w.parts, minio.CompletePart{PartNumber: number, ETag: part.ETag}), w.buffer[:0]
	return err
}

func (w *bucketWriter) Close() error {
	defer w.Abort()
	b := w.bucket
	if w.err != nil {
		return w.err
	} else if w.upload.ID == "" {
		return b.Put(w.ctx, w.upload.Name, w.buffer)
	}
	err := w.sendPart()
	if err == nil {
		_, err = b.core().CompleteMultipartUpload(w.ctx, b.name, b.prefix+w.upload.Name, w.upload.ID, w.parts, minio.PutObjectOptions{})
	}
	if err == nil {
		w.upload.ID = ""
	}
	return b.fail("write", w.upload.Name, err)
}

func (w *bucketWriter) Abort() {
	if w.upload.ID != "" {
		// The usual cause is that the context has ended.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(w.ctx), 3*time.Second)
		defer cancel()
		_ = w.bucket.AbortUpload(ctx, w.upload) // what stays is as a kill would have left it
	}
	w.upload.ID, w.buffer, w.err = "", nil, fs.ErrClosed
}

func (b *bucket) Uploads(ctx context.Context) (uploads []Upload, _ error) {
	for page := (minio.ListMultipartUploadsResult{IsTruncated: true}); page.IsTruncated; {
		var err error
		page, err = b.core().ListMultipartUploads(ctx, b.name, b.prefix, page.NextKeyMarker, page.NextUploadIDMarker, "", 1000)
		switch {
		case code(err) == "NoSuchUpload": // some servers say so of a bucket that has never had one
			return uploads, nil
		case code(err) == "AccessDenied":
			return nil, ErrUploadsHidden
		case err != nil:
			return nil, b.fail("list the uploads of", "", err)
		}
		for _, u := range page.Uploads {
			uploads = append(uploads, Upload{strings.TrimPrefix(u.Key, b.prefix), u.UploadID, u.Initiated})
		}
	}
	return uploads, nil
}

func (b *bucket) AbortUpload(ctx context.Context, u Upload) error {
	if err := b.core().AbortMultipartUpload(ctx, b.name, b.prefix+u.Name, u.ID); code(err) != "NoSuchUpload" {
		return b.fail("abort the upload of", u.Name, err)
	}
	return nil
}
