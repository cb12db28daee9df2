// Package duckdbtest runs the DuckDB that `make test-kafka` installs with the examples' Python packages.
package duckdbtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Shell has duckdb on its path. Its home is its own, and has the extensions, so DuckDB downloads nothing.
// It takes nothing else from the environment, so DuckDB finds no proxy and no cloud credentials.
type Shell struct {
	// Dir is where commands run, and is also the home.
	Dir string
	// Env may be added to.
	Env []string
}

// New fails the test if DuckDB is not installed.
func New(t testing.TB) *Shell {
	t.Helper()
	module, err := exec.CommandContext(t.Context(), "go", "env", "GOMOD").Output()
	if err != nil {
		t.Fatal(err)
	}
	venv := filepath.Join(filepath.Dir(string(module)), ".cache", "venv")
	if _, err := os.Stat(filepath.Join(venv, "bin", "duckdb")); err != nil {
		t.Fatalf("this test needs DuckDB, which make test-kafka installs: %v", err)
	}
	s := &Shell{Dir: t.TempDir()}
	s.Env = []string{"HOME=" + s.Dir, "PATH=" + filepath.Join(venv, "bin") + ":" + os.Getenv("PATH"), "VENV=" + venv}
	s.Run(t, `echo 'SET autoinstall_known_extensions = false;' > .duckdbrc
		for file in "$VENV"/lib/*/site-packages/duckdb_extension_*/extensions/*/*; do duckdb -c "INSTALL '$file'"; done`, "")
	return s
}

// Run returns the output of a command line, which must succeed.
func (s *Shell) Run(t testing.TB, line, stdin string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", line)
	cmd.Dir, cmd.Env, cmd.Stdin, cmd.Stderr = s.Dir, s.Env, strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", line, err, out, &stderr)
	}
	return string(out)
}
