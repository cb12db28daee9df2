package objects

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/auditsink/auditsink/internal/platform/config"
)

type bucket struct {
	client       *minio.Client
	name, prefix string
}

func openBucket(l config.Location, name, prefix string) (Store, error) {
	endpoint, err := url.Parse(l.Endpoint)
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" || endpoint.User != nil || strings.Trim(endpoint.Path, "/") != "" {
		return nil, fmt.Errorf("--%s-s3-endpoint must be https://HOST[:PORT], or http://", l.EndpointOf)
	}
	if (l.AccessKey != "") != l.Secret.IsSet() {
		return nil, fmt.Errorf("--%[1]s-s3-access-key and --%[1]s-s3-secret-key go together", l.KeyOf)
	}
	secret, err := l.Secret.Read()
	if err != nil {
		return nil, err
	}
	// The chain leaves out the IAM provider, so that no instance metadata service is ever
	// contacted.
	keys := credentials.NewChainCredentials([]credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}})
	if l.AccessKey != "" {
		keys = credentials.NewStaticV4(l.AccessKey, secret, "")
	}
	client, err := minio.New(endpoint.Host, &minio.Options{Creds: keys, Secure: endpoint.Scheme == "https", Region: l.Region, MaxRetries: 3})
	if err != nil {
		return nil, fmt.Errorf("set up the S3 client: %w", err)
	}
	if prefix = strings.Trim(prefix, "/"); prefix != "" {
		prefix += "/"
	}
	return &bucket{client, name, prefix}, nil
}

func (b *bucket) URL() string { return strings.TrimSuffix("s3://"+b.name+"/"+b.prefix, "/") }

func (b *bucket) core() minio.Core { return minio.Core{Client: b.client} }

func code(err error) string { return minio.ToErrorResponse(err).Code }

// fail returns the same type of error as a folder does, which says that one file is at fault.
func (b *bucket) fail(operation, name string, err error) error {
	if err == nil {
		return nil
	}
	switch code(err) {
	case "NoSuchKey", "NoSuchVersion":
		err = fs.ErrNotExist
	case "InvalidObjectState":
		err = ErrCold
	}
	return &fs.PathError{Op: operation, Path: b.URL() + "/" + name, Err: err}
}

func (b *bucket) Put(ctx context.Context, name string, data []byte) error {
	// A single-part upload leaves no orphaned parts after a kill. Buckets with Object Lock
	// require the Content-MD5 header.
	_, err := b.client.PutObject(ctx, b.name, b.prefix+name, bytes.NewReader(data), int64(len(data)),
		minio.PutObjectOptions{DisableMultipart: true, SendContentMd5: true})
	return b.fail("write", name, err)
}

func (b *bucket) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	return b.GetVersion(ctx, name, "")
}

func (b *bucket) OpenAt(ctx context.Context, name string) (File, error) {
	info, err := b.client.StatObject(ctx, b.name, b.prefix+name, minio.StatObjectOptions{})
	if err != nil {
		return nil, b.fail("read", name, err)
	}
	return &bucketFile{ctx, b, name, info.Size}, nil
}

// bucketFile makes one request for each read. minio's own reader asks for all that follows.
type bucketFile struct {
	ctx    context.Context
	bucket *bucket
	name   string
	size   int64
}

func (f *bucketFile) Size() int64  { return f.size }
func (f *bucketFile) Close() error { return nil }

func (f *bucketFile) ReadAt(into []byte, offset int64) (n int, err error) {
	if want := min(int64(len(into)), f.size-offset); want > 0 {
		if n, err = f.readRange(into[:want], offset); err != nil {
			return n, f.bucket.fail("read", f.name, err)
		}
	}
	if n < len(into) {
		return n, io.EOF
	}
	return n, nil
}

func (f *bucketFile) readRange(into []byte, offset int64) (int, error) {
	var options minio.GetObjectOptions
	if err := options.SetRange(offset, offset+int64(len(into))-1); err != nil {
		return 0, err
	}
	body, info, _, err := f.bucket.core().GetObject(f.ctx, f.bucket.name, f.bucket.prefix+f.name, options)
	if err != nil {
		return 0, err
	}
	defer func() { _ = body.Close() }()
	if info.Size >= 0 && info.Size != int64(len(into)) {
		return 0, fmt.Errorf("the server answers a request for %d bytes with %d", len(into), info.Size)
	}
	return io.ReadFull(body, into)
}

func (b *bucket) Remove(ctx context.Context, name string) error {
	// Usually the file never arrived. Checking for it first means that this case needs no
	// permission to delete.
	_, err := b.client.StatObject(ctx, b.name, b.prefix+name, minio.StatObjectOptions{})
	if err == nil {
		err = b.client.RemoveObject(ctx, b.name, b.prefix+name, minio.RemoveObjectOptions{})
	}
	if err = b.fail("remove", name, err); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (b *bucket) Names(ctx context.Context) (names []string, err error) {
	listed, err := b.list(ctx, "", false)
	for _, object := range listed {
		names = append(names, object.Name)
	}
	return names, err
}

func (b *bucket) List(ctx context.Context, prefix string) ([]Object, error) {
	return b.list(ctx, prefix, true)
}

func (b *bucket) list(ctx context.Context, prefix string, nested bool) (listed []Object, err error) {
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + prefix, Recursive: nested}) {
		if object.Err != nil {
			return nil, b.fail("list", prefix, object.Err)
		}
		// Consoles and Hadoop make an empty object to stand for a folder.
		if !nested || object.Size > 0 || !strings.HasSuffix(object.Key, "/") {
			listed = append(listed, Object{strings.TrimPrefix(object.Key, b.prefix), object.Size, object.LastModified})
		}
	}
	return listed, ctx.Err()
}
