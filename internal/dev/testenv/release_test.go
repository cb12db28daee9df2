package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestAReleaseIsBuiltFromHistory(t *testing.T) {
	// Git must not find a repository above the test's folders.
	dir := t.TempDir()
	t.Setenv("GIT_CEILING_DIRECTORIES", dir)
	must := func(out string, err error) string {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return strings.TrimSpace(out)
	}
	full, cache := filepath.Join(dir, "full"), filepath.Join(dir, "cache")
	inside := filepath.Join(full, "cmd", "auditsink")
	must("", os.MkdirAll(inside, 0o755))
	must("", os.WriteFile(filepath.Join(full, "go.mod"), []byte("module sample\n"), 0o600))
	must(git(full, "init"))
	commit := func(says string) string {
		must("", os.WriteFile(filepath.Join(inside, "main.go"), []byte(`package main; func main() { print("`+says+`") }`), 0o600))
		must(git(full, "add", "."))
		must(git(full, "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false", "commit", "-m", says))
		return must(git(full, "rev-parse", "HEAD"))
	}
	released := commit("released")
	commit("later")

	path := must(buildRelease(inside, released, cache))
	if out, err := exec.Command(path).CombinedOutput(); string(out) != "released" {
		t.Errorf("the release says %q: %v", out, err)
	}

	must(git(dir, "clone", "--depth=1", "file://"+full, "shallow"))
	for _, c := range []struct{ clone, commit, want string }{
		{filepath.Join(dir, "shallow"), released, "git fetch --unshallow"},
		{cache, released, "not in a source archive"},
		{full, released[:7], "full hash"},
	} {
		if _, err := buildRelease(c.clone, c.commit, cache); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s in %s: got %v, want an error that says %q", c.commit, c.clone, err, c.want)
		}
	}
}
