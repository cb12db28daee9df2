package devstack

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed pom.xml
var serversPOM []byte

// fetchWithMaven returns a cached directory that the commands have filled,
// starting from the pom alone. A changed pom gives a new directory.
func fetchWithMaven(ctx context.Context, name string, pom []byte, commands ...[]string) (string, error) {
	cache, err := cacheDir("maven")
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, fmt.Sprintf("%s-%.6x", name, sha256.Sum256(pom)))
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	if _, err := exec.LookPath("mvn"); err != nil {
		return "", fmt.Errorf("fetch %s: install Maven and Java 17 or later (on Debian: apt-get install maven default-jdk-headless): %w", name, err)
	}

	// The download goes to a temporary directory that is then renamed, so that an
	// interrupted one is never used.
	partial, err := os.MkdirTemp(cache, "partial-")
	if err != nil {
		return "", fmt.Errorf("fetch %s: %w", name, err)
	}
	defer func() { _ = os.RemoveAll(partial) }()
	if err := os.WriteFile(filepath.Join(partial, "pom.xml"), pom, 0o644); err != nil {
		return "", fmt.Errorf("fetch %s: %w", name, err)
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

func maven(goal string) []string { return []string{"mvn", "--batch-mode", "--quiet", goal} }

// java prepares a small JVM that favours a quick start over top speed, and
// keeps its temporary files in dir.
func java(ctx context.Context, dir string, args ...string) *exec.Cmd {
	return javaWith(ctx, "-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1", dir, args...)
}

// ProductionJVM has the full JIT, a larger heap, and the collector that Kafka's
// own start scripts choose.
const ProductionJVM = "-Xms2g -Xmx2g -XX:+UseG1GC -XX:MaxGCPauseMillis=20 -XX:InitiatingHeapOccupancyPercent=35"

func javaWith(ctx context.Context, jvm, dir string, args ...string) *exec.Cmd {
	flags := append(strings.Fields(jvm), "-XX:-UsePerfData", "-Djava.io.tmpdir="+dir)
	cmd := exec.CommandContext(ctx, "java", append(flags, args...)...)
	cmd.Dir = dir
	return cmd
}
