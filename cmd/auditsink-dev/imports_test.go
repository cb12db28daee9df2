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

func TestImportsPointOneWay(t *testing.T) {
	ours := map[string][]string{}
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...") {
		paths := strings.Fields(line)
		for _, path := range paths[1:] {
			if imported, ok := strings.CutPrefix(path, module); ok {
				importer := strings.TrimPrefix(paths[0], module)
				ours[importer] = append(ours[importer], imported)
			}
		}
	}
	folder := func(path string) string { return strings.Split(path, "/")[0] }
	// A leaf is a package of internal/ that imports nothing of ours but schemas.
	const leaf = "a leaf of internal"
	isLeaf := func(path string) bool {
		return folder(path) == "internal" && !slices.ContainsFunc(ours[path], func(p string) bool { return p != "schemas" })
	}
	mayImport := map[string][]string{
		"schemas":   {},
		"enums":     {"schemas"},
		"avro":      {"schemas"},
		"sink":      {"schemas", "avro", leaf},
		"processor": {"schemas", "enums", "avro", "sink", leaf},
	}

	for importer, imports := range ours {
		allowed, ruled := mayImport[folder(importer)]
		for _, imported := range imports {
			kind := folder(imported)
			if isLeaf(imported) {
				kind = leaf
			}
			if ruled && kind != folder(importer) && !slices.Contains(allowed, kind) {
				t.Errorf("%s imports %s, but may import only %q", importer, imported, allowed)
			}
		}
	}
}
