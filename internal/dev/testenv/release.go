package testenv

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// ReleaseBinary returns the path of auditsink as it was at a commit, given by
// its full hash. It is built from git's history, without the race detector, and
// kept in the user's cache folder.
func ReleaseBinary(t testing.TB, commit string) string {
	t.Helper()
	path, err := Release(packageDir, commit)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Release is ReleaseBinary outside a test. It takes any folder of the clone.
func Release(clone, commit string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("find a place for release %s: %w", commit, err)
	}
	return buildRelease(clone, commit, filepath.Join(cache, "auditsink", "releases"))
}

// buildingRelease keeps the tests of one process from doing the same work twice.
var buildingRelease sync.Mutex

// buildRelease takes any folder of the clone.
func buildRelease(clone, commit, cache string) (string, error) {
	buildingRelease.Lock()
	defer buildingRelease.Unlock()

	// The history comes first, so that a full cache cannot hide that it is missing.
	root, err := git(clone, "rev-parse", "--show-toplevel")
	if err != nil {
		return "", fmt.Errorf("release %s is built from git's history, so run the tests in a clone and not in a source archive: %w", commit, err)
	}
	clone = strings.TrimSpace(root)
	hash, err := git(clone, "rev-parse", "--verify", commit+"^{commit}")
	if err != nil {
		return "", fmt.Errorf("release %s is not in this clone's history; if the clone is shallow, run `git fetch --unshallow`: %w", commit, err)
	}
	if hash = strings.TrimSpace(hash); hash != commit {
		return "", fmt.Errorf("name release %s by its full hash, %s", commit, hash)
	}

	path := filepath.Join(cache, commit, "auditsink")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	if err := buildCommit(clone, commit, path); err != nil {
		return "", fmt.Errorf("build release %s: %w", commit, err)
	}
	return path, nil
}

// buildCommit works in a folder of its own and then renames the binary, so that
// another process, or one that comes after a kill, never runs half of one.
func buildCommit(clone, commit, path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(path), "partial-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(work) }()

	zipped, err := git(clone, "archive", "--format=zip", commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(strings.NewReader(zipped), int64(len(zipped)))
	if err != nil {
		return err
	}
	source, built := filepath.Join(work, "source"), filepath.Join(work, "auditsink")
	if err := os.CopyFS(source, files); err != nil {
		return err
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-race=false", "-ldflags=-w", "-o", built, "./cmd/auditsink")
	cmd.Dir, cmd.Env = source, append(os.Environ(), "GOWORK=off")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	return os.Rename(built, path)
}

func git(dir string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("git", args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("git %s: %w: %s", args[0], err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(out), nil
}
