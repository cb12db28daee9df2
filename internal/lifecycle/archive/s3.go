package archive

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

func openBucket(a config.Archive, name, prefix string) (objectStore, error) {
	endpoint, err := url.Parse(a.Endpoint)
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" || endpoint.User != nil || strings.Trim(endpoint.Path, "/") != "" {
		return nil, errors.New("--archive-s3-endpoint must be https://HOST[:PORT], or http://")
	}
	if (a.AccessKey != "") != a.Secret().IsSet() {
		return nil, errors.New("--archive-s3-access-key and --archive-s3-secret-key go together")
	}
	secret, err := a.Secret().Read()
	if err != nil {
		return nil, err
	}
	// The chain leaves out the IAM provider, so that no instance metadata service is ever
	// contacted.
	keys := credentials.NewChainCredentials([]credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}})
	if a.AccessKey != "" {
		keys = credentials.NewStaticV4(a.AccessKey, secret, "")
	}
	client, err := minio.New(endpoint.Host, &minio.Options{Creds: keys, Secure: endpoint.Scheme == "https", Region: a.Region, MaxRetries: 3})
	if err != nil {
		return nil, fmt.Errorf("set up the S3 client: %w", err)
	}
	if prefix = strings.Trim(prefix, "/"); prefix != "" {
		prefix += "/"
	}
	return &bucket{client, name, prefix}, nil
}

// ErrCold means that a file cannot be read until it is restored from an archival storage class.
var ErrCold = errors.New("it is in cold storage: restore it")

// fail returns the same type of error as a folder does, which says that one file is at fault.
func (b *bucket) fail(operation, name string, err error) error {
	if err == nil {
		return nil
	}
	switch minio.ToErrorResponse(err).Code {
	case "NoSuchKey":
		err = fs.ErrNotExist
	case "InvalidObjectState":
		err = ErrCold
	}
	return &fs.PathError{Op: operation, Path: "s3://" + b.name + "/" + b.prefix + name, Err: err}
}

func (b *bucket) put(ctx context.Context, name string, data []byte) error {
	// A single-part upload leaves no orphaned parts after a kill. Buckets with Object Lock
	// require the Content-MD5 header.
	_, err := b.client.PutObject(ctx, b.name, b.prefix+name, bytes.NewReader(data), int64(len(data)),
		minio.PutObjectOptions{DisableMultipart: true, SendContentMd5: true})
	return b.fail("write", name, err)
}

func (b *bucket) get(ctx context.Context, name string) (io.ReadCloser, error) {
	body, _, _, err := minio.Core{Client: b.client}.GetObject(ctx, b.name, b.prefix+name, minio.GetObjectOptions{})
	return body, b.fail("read", name, err)
}

func (b *bucket) remove(ctx context.Context, name string) error {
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

func (b *bucket) list(ctx context.Context) (names []string, err error) {
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix}) {
		if object.Err != nil {
			return nil, b.fail("list", "", object.Err)
		}
		names = append(names, strings.TrimPrefix(object.Key, b.prefix))
	}
	return names, ctx.Err()
}
