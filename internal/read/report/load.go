package report

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"sync"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditsink/auditsink/internal/platform/config"
)

const maxFileBytes = 1 << 20

//go:embed builtin/*.yaml
var builtin embed.FS

// Set has reports by their names.
type Set map[string]*Definition

// Names returns those of the reports, sorted.
func (s Set) Names() []string { return slices.Sorted(maps.Keys(s)) }

// Sorted returns the reports by name.
func (s Set) Sorted() (list []*Definition) {
	for _, name := range s.Names() {
		list = append(list, s[name])
	}
	return list
}

// Load returns the built-in reports and those of some files. A file's report replaces a built-in one of its name.
func Load(paths []string) (Set, error) {
	set := Set{}
	entries, _ := builtin.ReadDir("builtin") // embedded, so it cannot fail
	for _, entry := range entries {
		text, _ := builtin.ReadFile("builtin/" + entry.Name())
		d, err := parse(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", entry.Name(), err)
		}
		set[d.Name] = d
	}
	for _, path := range paths {
		d, err := LoadFile(path)
		if err != nil {
			return nil, err
		}
		if first := set[d.Name]; first != nil && first.file != "" && first.file != path {
			return nil, fmt.Errorf("%s: the report %s is also defined in %s; rename one", path, d.Name, first.file)
		}
		set[d.Name] = d
	}
	return set, nil
}

// LoadFile reads one report, in UTF-8 or in UTF-16 with a byte-order mark.
func LoadFile(path string) (*Definition, error) {
	f, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, fmt.Errorf("read a report: %w", err)
	}
	defer f.Close() //nolint:errcheck // only read
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(f, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	var d *Definition
	if err == nil {
		d, err = parse(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	d.file = path
	return d, nil
}

// The library's errors name Go's types, which mean nothing to whoever wrote the file.
var (
	unknownKey = regexp.MustCompile(`field (.*) not found in type \S+`)
	wrongShape = regexp.MustCompile(`cannot unmarshal .* into \[\]\S+`)
	otherShape = regexp.MustCompile(`cannot unmarshal .* into \S+`)
)

func parse(text []byte) (*Definition, error) {
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("a report's definition may have at most %d MiB", maxFileBytes>>20)
	}
	if i := bytes.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r == 0 }); i >= 0 {
		return nil, fmt.Errorf("line %d is not text in UTF-8, or in UTF-16 with a byte-order mark; save the file as UTF-8", 1+bytes.Count(text[:i], []byte("\n")))
	}
	for documents, n := yaml.NewDecoder(bytes.NewReader(text)), 0; ; n++ {
		var document yaml.Node
		if err := documents.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, fmt.Errorf("%w; indent with spaces, and put single quotes around a value that starts with a symbol or has a colon before a space", err)
		}
		if root := document.Content[0]; root.ShortTag() == "!!null" {
			continue
		} else if n > 0 {
			return nil, fmt.Errorf("line %d starts a second YAML document; give each report its own file", root.Line)
		} else if line := lineOfNull(root); line > 0 {
			// A bare "handout:" must not pass for a report that withholds nothing.
			return nil, fmt.Errorf("line %d has no value; is the file complete?", line)
		}
	}
	d, decoder := &Definition{Text: text}, yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	err := decoder.Decode(d)
	if wrong, ok := errors.AsType[*yaml.TypeError](err); ok && (d.Version == "" || d.Version == "1") {
		problem := unknownKey.ReplaceAllString(wrong.Errors[0], "there is no key $1 here")
		problem = wrongShape.ReplaceAllString(problem, "expected a list, such as [a, b]")
		return nil, errors.New(otherShape.ReplaceAllString(problem, "this is not the kind of value that belongs here; put text with a colon in quotes"))
	} else if err != nil && !ok && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return d, d.check()
}

func lineOfNull(n *yaml.Node) int {
	if n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" {
		return n.Line
	}
	for _, child := range n.Content {
		if line := lineOfNull(child); line > 0 {
			return line
		}
	}
	return 0
}

// Library is the reports of a server. It is safe for concurrent use.
type Library struct {
	paths    []string
	mu       sync.Mutex
	versions string
	set      Set
}

// OpenLibrary loads the reports for the first time.
func OpenLibrary(paths []string) (l *Library, err error) {
	l = &Library{paths: paths, versions: config.FileVersions(paths)}
	l.set, err = Load(paths)
	return l, err
}

// Current reads the files again if they have changed. If one is then broken, it returns the error once, and
// the reports stay as they were.
func (l *Library) Current() (Set, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !config.ShouldReload(l.paths, l.versions, false) {
		return l.set, nil
	}
	l.versions = config.FileVersions(l.paths)
	set, err := Load(l.paths)
	if err == nil {
		l.set = set
	}
	return l.set, err
}
