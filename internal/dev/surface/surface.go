// Package surface checks the product against the lists of its interface in
// docs/interface, which have one fact on each line.
//
// A fact is worded so that a compatible change only adds lines, and a breaking
// change makes one disappear. Each value of an enum therefore has a line of its
// own, while everything that a caller must supply shares a single line.
package surface

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// `make interface` sets this flag.
var update = flag.Bool("update-interface", false, "add new facts to the lists in docs/interface")

// Facts is a set of lines that describe the interface.
type Facts map[string]bool

// Add adds a fact.
func (f Facts) Add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// Together words a set of names as one value, for a set that must not grow.
func Together(names []string) string {
	if len(names) == 0 {
		return "nothing"
	}
	return strings.Join(slices.Sorted(slices.Values(names)), ", ")
}

// Check fails the test unless the facts are exactly those in docs/interface/NAME.txt.
func Check(t testing.TB, name string, facts Facts) {
	t.Helper()
	root, err := moduleRoot()
	if err == nil {
		err = compare(filepath.Join(root, "docs", "interface", name+".txt"), facts, *update)
	}
	if err != nil {
		t.Error(err)
	}
}

// compare reports listed facts that no longer hold. It appends new facts to the
// list if add is set, and otherwise reports those too. It never removes a line.
func compare(path string, facts Facts, add bool) error {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	listed := Facts{}
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimRight(line, "\r\n"); line != "" {
			listed[line] = true
		}
	}
	var problems []error
	if gone := listed.without(facts); len(gone) > 0 {
		problems = append(problems, fmt.Errorf("these lines of %s no longer hold, which breaks the interface (see docs/compatibility.md):\n- %s",
			filepath.Base(path), strings.Join(gone, "\n- ")))
	}
	if add {
		maps.Copy(listed, facts)
		problems = append(problems, os.WriteFile(path, []byte(strings.Join(listed.without(nil), "\n")+"\n"), 0o644))
	} else if unlisted := facts.without(listed); len(unlisted) > 0 {
		problems = append(problems, fmt.Errorf("these lines are not in %s yet; `make interface` adds them:\n+ %s",
			filepath.Base(path), strings.Join(unlisted, "\n+ ")))
	}
	return errors.Join(problems...)
}

// without returns the facts that other lacks, sorted.
func (f Facts) without(other Facts) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f)), func(fact string) bool { return other[fact] })
}

func moduleRoot() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.Join(errors.New("found no go.mod above the working directory"), err)
}
