package cookbook

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/enums"
)

// samples returns the lines of each built-in catalogue's sample.
func samples(t *testing.T) map[string][]string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(root, "enums", "builtin", "*.yaml"))
	if err != nil || len(files) == 0 {
		t.Fatalf("found no catalogues: %v", err)
	}
	lines := map[string][]string{}
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".yaml")
		if name == "no-old-values" { // it has only field rules
			continue
		}
		text, err := os.ReadFile(filepath.Join(root, "examples", "samples", name+".jsonl"))
		if err != nil {
			t.Fatal(err)
		}
		lines[name] = slices.Collect(strings.Lines(string(text)))
	}
	return lines
}

// The cookbook loads all catalogues together, where one could cover for a gap in another.
func TestEachSampleNeedsOnlyItsOwnCatalogue(t *testing.T) {
	for name, lines := range samples(t) {
		catalog, err := enums.Load(name)
		if err != nil {
			t.Fatal(err)
		}
		listed := map[string]bool{"action HAND_OVER": name == "usage-log"} // its list is open
		for _, e := range catalog.SourceTypes() {
			listed["source "+e.Name] = true
		}
		for _, e := range catalog.TargetTypes() {
			listed["target "+e.Name] = true
		}
		for _, e := range catalog.Actions() {
			listed["action "+e.Name] = true
		}
		for _, e := range catalog.AttributeKeys() {
			listed["attribute "+e.Name] = true
		}
		for n, line := range lines {
			var c struct {
				Action         string
				Source, Target struct {
					SourceType, TargetType                     string
					SourceMetaAttributes, TargetMetaAttributes map[string]string
				}
			}
			if err := json.Unmarshal([]byte(line), &c); err != nil {
				t.Fatalf("%s.jsonl:%d: %v", name, n+1, err)
			}
			used := []string{"source " + c.Source.SourceType, "target " + c.Target.TargetType, "action " + c.Action}
			for _, meta := range []map[string]string{c.Source.SourceMetaAttributes, c.Target.TargetMetaAttributes} {
				for key := range meta {
					used = append(used, "attribute "+key)
				}
			}
			for _, word := range used {
				if !listed[word] {
					t.Errorf("%s.jsonl:%d: the catalogue lacks the %s", name, n+1, word)
				}
			}
		}
	}
}
