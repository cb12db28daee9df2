package devstack

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// fetch returns the directory of that name in a cache. If it is not there yet, the
// commands fill it, starting from the files alone. install says where the first
// command's program comes from.
func fetch(ctx context.Context, cacheName, name, install string, files map[string][]byte, commands ...[]string) (string, error) {
	cache, err := cacheDir(cacheName)
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, name)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	if _, err := exec.LookPath(commands[0][0]); err != nil {
		return "", fmt.Errorf("fetch %s: install %s: %w", name, install, err)
	}

	// The download goes to a temporary directory that is then renamed, so that an
	// interrupted one is never used.
	partial, err := os.MkdirTemp(cache, "partial-")
	if err != nil {
		return "", fmt.Errorf("fetch %s: %w", name, err)
	}
	defer func() { _ = os.RemoveAll(partial) }()
	for file, content := range files {
		if err := os.WriteFile(filepath.Join(partial, file), content, 0o644); err != nil {
			return "", fmt.Errorf("fetch %s: %w", name, err)
		}
	}
	for _, command := range commands {
		cmd := exec.CommandContext(ctx, command[0], command[1:]...)
		cmd.Dir = partial
		if out, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("fetch %s: run %s: %w\n%s", name, command[0], err, out)
		}
	}
	if err := os.Rename(partial, dir); err != nil {
		// Another process may have got there first.
		if _, missing := os.Stat(dir); missing != nil {
			return "", fmt.Errorf("fetch %s: %w", name, err)
		}
	}
	return dir, nil
}
