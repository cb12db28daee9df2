package main

import (
	"os"
	"os/exec"
	"path/filepath"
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

// layers gives each folder the others that it may import, in the order of
// docs/development.md. A folder may import only ones that come before it.
var layers = []struct{ folder, mayImport string }{
	{"schemas", ""},
	{"internal/column", "schemas"},
	{"internal/ocsftype", ""},
	{"enums", "schemas ocsftype"},
	{"avro", "schemas column"},
	{"internal/model", "schemas column avro"},
	{"internal/platform", "schemas column avro model"},
	{"internal/rules", "schemas column avro ocsftype enums model platform"},
	{"sink", "schemas column avro model platform"},
	{"processor", "schemas column avro ocsftype enums model platform rules sink"},
	{"internal/evidence", "schemas column avro model platform sink"},
	{"internal/lifecycle", "schemas column avro ocsftype enums model platform rules sink evidence"},
	{"internal/read", "schemas column avro ocsftype enums model platform rules sink evidence"},
	{"internal/ops", "schemas column avro ocsftype enums model platform rules sink evidence lifecycle read"},
	{"internal/dev", "schemas column avro ocsftype enums model platform rules sink processor evidence lifecycle read ops"},
}

// layerOf returns the index of a package's folder in layers, or -1.
func layerOf(path string) int {
	for i, layer := range layers {
		if strings.HasPrefix(path+"/", module+layer.folder+"/") {
			return i
		}
	}
	return -1
}

// The rules cover indirect imports too, so that no package is a way round them.
// Tests may import anything.
func TestImportsPointOneWay(t *testing.T) {
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"...") {
		paths := strings.Fields(line)
		own := layerOf(paths[0])
		if own < 0 {
			if !strings.HasPrefix(paths[0], module+"cmd/") && !strings.HasPrefix(paths[0], module+"examples") {
				t.Errorf("%s is in none of the layers", paths[0])
			}
			continue
		}
		allowed := strings.Fields(layers[own].mayImport)
		for _, dependency := range paths[1:] {
			other := layerOf(dependency)
			if other >= 0 && other != own && (other > own || !slices.Contains(allowed, filepath.Base(layers[other].folder))) {
				t.Errorf("%s depends on %s, but may import only from %q", paths[0], dependency, allowed)
			}
		}
	}
}

func TestInternalHasAtMostTenGroups(t *testing.T) {
	if groups, err := os.ReadDir("../../internal"); err != nil || len(groups) > 10 {
		t.Errorf("internal/ has %d entries: %v", len(groups), err)
	}
}
