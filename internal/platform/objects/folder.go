package objects

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Folder is a store at an absolute path. The first write makes it.
type Folder string

// URL implements Store.
func (f Folder) URL() string { return "file://" + strings.TrimSuffix(filepath.ToSlash(string(f)), "/") }

// path refuses a name that leads out of the folder.
func (f Folder) path(name string) (string, error) {
	if !filepath.IsLocal(name) {
		return "", &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	return filepath.Join(string(f), name), nil
}

// partial returns the path of a file's temporary copy. Put's has no tag, so that Remove can find it.
func partial(path, tag string) string {
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+tag+".partial")
}

// Put implements Store.
func (f Folder) Put(_ context.Context, name string, data []byte) error {
	w, err := f.create(name, "")
	if err != nil {
		return err
	}
	_, _ = w.Write(data) // Close returns the error
	return w.Close()
}

// Create implements Store.
func (f Folder) Create(_ context.Context, name string) (Writer, error) {
	return f.create(name, "."+rand.Text()[:8])
}

func (f Folder) create(name, tag string) (Writer, error) {
	path, err := f.path(name)
	if err != nil {
		return nil, err
	}
	if err := makeFolder(filepath.Dir(path)); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(partial(path, tag), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o640)
	if err != nil {
		return nil, err
	}
	return &folderWriter{file: file, path: path}, nil
}

// makeFolder makes a folder and its parents, each durably.
func makeFolder(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

func syncFolder(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

type folderWriter struct {
	file   *os.File
	path   string
	err    error
	closed bool
}

func (w *folderWriter) Write(data []byte) (n int, _ error) {
	if w.err == nil {
		n, w.err = w.file.Write(data)
	}
	return n, w.err
}

func (w *folderWriter) Close() error {
	defer w.Abort()
	if err := errors.Join(w.err, w.file.Sync(), w.file.Close()); err != nil {
		return err
	}
	if err := os.Rename(w.file.Name(), w.path); err != nil {
		return err
	}
	w.closed = true
	return syncFolder(filepath.Dir(w.path))
}

func (w *folderWriter) Abort() {
	if !w.closed {
		w.closed = true
		_, _ = w.file.Close(), os.Remove(w.file.Name()) // what stays is as a kill would have left it
	}
}

// Get implements Store.
func (f Folder) Get(_ context.Context, name string) (io.ReadCloser, error) { return f.open(name) }

func (f Folder) open(name string) (*os.File, error) {
	path, err := f.path(name)
	if err != nil {
		return nil, err
	}
	return os.Open(path)
}

type folderFile struct {
	*os.File
	size int64
}

func (f folderFile) Size() int64 { return f.size }

// OpenAt implements Store.
func (f Folder) OpenAt(_ context.Context, name string) (File, error) {
	file, err := f.open(name)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return folderFile{file, info.Size()}, nil
}

// Remove implements Store. A file that was erased must not come back after a power cut.
func (f Folder) Remove(_ context.Context, name string) error {
	path, err := f.path(name)
	if err != nil {
		return err
	}
	for _, path := range []string{partial(path, ""), path} {
		if err = os.Remove(path); err == nil {
			err = syncFolder(filepath.Dir(path))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Names implements Store.
func (f Folder) Names(context.Context) (names []string, err error) {
	entries, err := os.ReadDir(string(f))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

// List implements Store. It follows no link below the prefix, and skips what vanishes meanwhile.
func (f Folder) List(ctx context.Context, prefix string) (listed []Object, err error) {
	// The separator at the end makes the walk follow a link to the folder itself.
	root := filepath.Join(string(f), prefix) + string(filepath.Separator)
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		name := prefix + filepath.ToSlash(strings.TrimPrefix(path, root))
		var info fs.FileInfo
		switch {
		case err != nil:
		case name == "lost+found" && entry.IsDir(): // a volume's own, which only root may read
			return fs.SkipDir
		case !entry.IsDir():
			if info, err = entry.Info(); err == nil {
				listed = append(listed, Object{name, info.Size(), info.ModTime()})
			}
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return ctx.Err()
	})
	slices.SortFunc(listed, func(a, b Object) int { return strings.Compare(a.Name, b.Name) })
	return listed, err
}

// Uploads implements Store.
func (Folder) Uploads(context.Context) ([]Upload, error) { return nil, nil }

// AbortUpload implements Store.
func (Folder) AbortUpload(context.Context, Upload) error { return nil }

// OlderVersions implements Store.
func (Folder) OlderVersions(context.Context, string) (map[string][]string, error) { return nil, nil }

// DescribeVersions implements Store.
func (Folder) DescribeVersions(_ context.Context, name string, _ []string) *Versions {
	return &Versions{File: name}
}

// GetVersion implements Store.
func (Folder) GetVersion(_ context.Context, name, _ string) (io.ReadCloser, error) {
	return nil, &fs.PathError{Op: "read a version of", Path: name, Err: fs.ErrNotExist}
}

// RemoveVersion implements Store.
func (Folder) RemoveVersion(context.Context, string, string) error { return nil }
