package report

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestAWrongDefinitionIsRefusedWithItsCause(t *testing.T) {
	const start, person = "version: 1\nname: a\n", "parameters: {person: who}\n"
	for text, want := range map[string]string{
		"":                                    `starts with "version: 1"`,
		"version: 2\nnovelty: x":              `starts with "version: 1"`,
		start:                                 "is the file complete?",
		start + "section: []":                 "line 3: there is no key section here",
		start + "supports: x":                 "line 3: expected a list",
		start + "handout:\n" + person:         "line 3 has no value",
		start + "---\nname: b":                "second YAML document",
		start + "title: caf\xe9":              "line 3 is not text in UTF-8",
		start + "sections: [{title: t}]":      "section 1: it needs either a query",
		start + "sections: [{query: viewed}]": "section 1: it needs a title",
		start + "sections: [{title: t, query: 'a OR'}]":                         "at position 5",
		start + "sections: [{title: t, query: 'outcome:FAILED'}]":               "outcome must be",
		start + "sections: [{title: t, query: 'sourceId:$who'}]":                "there is no parameter who",
		start + "sections: [{title: t, query: a, columns: [count]}]":            `"count" is no column`,
		start + person + "sections: [{title: t, query: 'entity:USER/$person'}]": "must be a whole value",
		start + person + `sections: [{title: t, query: 'sourceId:"$person"'}]`:  "no query uses the parameter person",
	} {
		if _, err := parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestAParameterIsFilledInAsOneValue(t *testing.T) {
	got := fill(`søren (detail.a>$n OR $word* OR "$n") sourceId:$person.id`, map[string]string{"n": "5", "word": `$n" OR \`, Person: "A/b/c"})
	if want := `søren (detail.a>"5" OR "$n\" OR \\"* OR "$n") sourceId:"b/c"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestALibraryFollowsItsFilesAndOutlastsABrokenOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mine.yaml")
	write := func(title string) {
		must(t, os.WriteFile(path, []byte("version: 1\nname: changes\nsections: [{title: t, query: a}]\ntitle: "+title), 0o600))
	}
	write("one")
	library, err := OpenLibrary([]string{path})
	must(t, err)
	for _, step := range [][2]string{{"[", "one"}, {"three", "three"}} {
		write(step[0])
		if set, err := library.Current(); set["changes"].Title != step[1] || (err == nil) != (step[0] == step[1]) {
			t.Errorf("after %s the title is %s: %v", step[0], set["changes"].Title, err)
		}
	}
}

func TestATallyStaysBoundedAndLosesNoEvent(t *testing.T) {
	const n = 60_000
	counts, total := newTally("id"), 0
	for i := range n {
		counts.add(time.Time{}, 1, func(string) string { return strconv.Itoa(i) })
	}
	for _, g := range counts.sorted() {
		total += g.count
	}
	if total != n || len(counts.groups) == n {
		t.Errorf("%d groups have %d events", len(counts.groups), total)
	}
}
