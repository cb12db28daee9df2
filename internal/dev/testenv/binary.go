package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
)

// Binary returns the path in AUDITSINK_TEST_BINARY, or else of cmd/auditsink,
// built once in each test process, with the race detector if the tests have it.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("AUDITSINK_TEST_BINARY"); path != "" {
		return path
	}
	return get(t, binaryPath)
}

// packageDir is noted before any test can change the working directory.
var packageDir, _ = os.Getwd()

var binaryPath = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "auditsink-binary-")
	if err != nil {
		return "", fmt.Errorf("build auditsink: %w", err)
	}
	atExit(func() error { return os.RemoveAll(dir) })

	path := filepath.Join(dir, "auditsink")
	args := []string{"build", "-buildvcs=false", "-o", path}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	cmd := exec.Command("go", append(args, "github.com/auditsink/auditsink/cmd/auditsink")...)
	cmd.Dir = packageDir
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build auditsink: %w\n%s", err, out)
	}
	return path, nil
})
