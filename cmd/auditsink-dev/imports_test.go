package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/auditsink/auditsink/"

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list", "-buildvcs=false"}, args...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("go list %v: %v\n%s", args, err, &stderr)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestProductionBinaryHasNoFakes(t *testing.T) {
	for _, path := range goList(t, "-deps", module+"cmd/auditsink") {
		for _, banned := range []string{"kfake", "srfake", "embedded-postgres", "devstack", "testenv"} {
			if strings.Contains(path, banned) {
				t.Errorf("cmd/auditsink depends on %s", path)
			}
		}
	}
}

// The rules cover indirect imports too, so that a package of internal/ is no
// way round them.
func TestImportsPointOneWay(t *testing.T) {
	mayImport := map[string][]string{
		"schemas":   {},
		"enums":     {"schemas"},
		"avro":      {"schemas"},
		"sink":      {"schemas", "avro", "internal"},
		"processor": {"schemas", "enums", "avro", "sink", "internal"},
	}
	folder := func(path string) string { return strings.Split(strings.TrimPrefix(path, module), "/")[0] }

	for own, allowed := range mayImport {
		for _, path := range goList(t, "-deps", module+own+"/...") {
			if strings.HasPrefix(path, module) && folder(path) != own && !slices.Contains(allowed, folder(path)) {
				t.Errorf("%s/ depends on %s, but may import only from %q", own, path, allowed)
			}
		}
	}
}
