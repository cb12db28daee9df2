package threats_test

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestThePageNamesEveryObjectAndOnlyTestsThatExist(t *testing.T) {
	repository := os.DirFS("../../../..")
	read := func(path string) string {
		text, err := fs.ReadFile(repository, path)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	var tests strings.Builder
	for _, folder := range []string{"internal", "processor", "sink"} {
		if err := fs.WalkDir(repository, folder, func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, "_test.go") {
				tests.WriteString(read(path))
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
	}

	var named string
	for line := range strings.Lines(read("docs/threats.md")) {
		cells := strings.Split(line, " | ")
		if len(cells) != 4 || cells[0] == "| Objects" {
			continue
		}
		named += cells[0]
		for _, test := range strings.Split(strings.Trim(cells[3], "` |\n"), "`, `") {
			if !strings.Contains(tests.String(), "func "+test+"(") {
				t.Errorf("there is no test %q, for %s", test, cells[1])
			}
		}
	}
	// The list is held to a migrated database by TestInterface in internal/dev/surface.
	objects := regexp.MustCompile(`(?m)^audit\.(\w+)(?:\(.*\))?: (?:table|view|function)`).FindAllStringSubmatch(read("docs/interface/sql.txt"), -1)
	if len(objects) == 0 {
		t.Fatal("found no objects")
	}
	for _, object := range objects {
		if !strings.Contains(named, "`"+object[1]+"`") {
			t.Errorf("no row says what the administrator can do with audit.%s", object[1])
		}
	}
}
