package surface

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestAListOnlyGrows(t *testing.T) {
	const before = "b\nc\n"
	for name, c := range map[string]struct {
		facts       string
		add         bool
		after, says string
	}{
		"nothing changed":         {facts: "b c", after: before},
		"an addition":             {facts: "a b c", after: before, says: "`make interface` adds them:\n+ a"},
		"an addition, updating":   {facts: "a b c", add: true, after: "a\nb\nc\n"},
		"a removal":               {facts: "b", after: before, says: "\n- c"},
		"a removal, updating":     {facts: "b", add: true, after: before, says: "\n- c"},
		"a change, updating":      {facts: "b d", add: true, after: "b\nc\nd\n", says: "\n- c"},
		"nothing found, updating": {add: true, after: before, says: "\n- b\n- c"},
	} {
		path, facts := filepath.Join(t.TempDir(), "list.txt"), Facts{}
		must(t, os.WriteFile(path, []byte(before), 0o600))
		for fact := range strings.FieldsSeq(c.facts) {
			facts[fact] = true
		}
		if err := compare(path, facts, c.add); (err == nil) != (c.says == "") || err != nil && !strings.HasSuffix(err.Error(), c.says) {
			t.Errorf("%s: got %v, want an error that ends in %q", name, err, c.says)
		}
		if after, err := os.ReadFile(path); err != nil || string(after) != c.after {
			t.Errorf("%s: the list is %q, want %q (%v)", name, after, c.after, err)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
