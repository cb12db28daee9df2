package alerting

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditsink/auditsink/internal/model/filter"
)

const (
	formatVersion = "1"
	maxFileBytes  = 1 << 20
)

// file is a built-in set of rules, or a path. Its methods walk YAML nodes, so that every error has a line.
type file struct {
	name    string
	builtin bool
}

func (f file) errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", f.name, line, fmt.Errorf(format, args...))
}

// text returns the file as UTF-8.
func (f file) text() ([]byte, error) {
	if f.builtin {
		return Builtin(f.name)
	}
	opened, err := os.Open(f.name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("read alert rules: %w (built in: %s)", err, strings.Join(builtinNames, ", "))
	} else if err != nil {
		return nil, fmt.Errorf("read alert rules: %w", err)
	}
	defer opened.Close() //nolint:errcheck // only read
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(opened, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("read alert rules from %s: %w", f.name, err)
	}
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("%s: a file of rules may have at most %d MiB", f.name, maxFileBytes>>20)
	}
	if i := bytes.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r < ' ' && !strings.ContainsRune("\t\r\n", r) }); i >= 0 {
		return nil, f.errorAt(1+bytes.Count(text[:i], []byte("\n")), "this is not text in UTF-8, or in UTF-16 with a byte-order mark; save the file as UTF-8")
	}
	return text, nil
}

// yamlLine takes apart the library's error, since only its text has the line.
var yamlLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// root returns the content of the file's only document.
func (f file) root() (root *yaml.Node, err error) {
	text, err := f.text()
	if err != nil {
		return nil, err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return cmp.Or(root, &yaml.Node{Kind: yaml.MappingNode, Line: 1}), nil
		} else if err != nil {
			line, cause := "", err.Error()
			if parts := yamlLine.FindStringSubmatch(cause); parts != nil {
				line, cause = parts[1], cause[len(parts[0]):]
			}
			return nil, fmt.Errorf("%s:%s: not valid YAML: %s; indent with spaces, and put single quotes around a value that starts with a symbol or has a colon before a space",
				f.name, cmp.Or(line, "1"), cause)
		}
		if content := document.Content[0]; content.ShortTag() != "!!null" {
			if root != nil {
				return nil, f.errorAt(content.Line, "a file of rules has only one YAML document")
			}
			root = content
		}
	}
}

func dereference(n *yaml.Node) *yaml.Node { return cmp.Or(n.Alias, n) }

// members returns a mapping's keys in order, and their values. allowed is nil if any key is.
func (f file) members(n *yaml.Node, what string, allowed []string) (keys []*yaml.Node, values map[string]*yaml.Node, err error) {
	if n.Kind != yaml.MappingNode {
		return nil, nil, f.errorAt(n.Line, "%s must consist of lines of the form \"name: value\", with no dash before them", what)
	}
	values = map[string]*yaml.Node{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := dereference(pair[0]), dereference(pair[1])
		switch {
		case allowed != nil && !slices.Contains(allowed, key.Value):
			known := filter.Words{}
			for _, name := range allowed {
				known[strings.ToLower(name)] = name
			}
			return nil, nil, f.errorAt(key.Line, "unknown key %.64q in %s%s", key.Value, what,
				cmp.Or(suggest(known.Nearest(strings.ToLower(key.Value))), "; the keys are "+strings.Join(allowed, ", ")))
		case values[key.Value] != nil:
			return nil, nil, f.errorAt(key.Line, "%.64q is given twice in %s", key.Value, what)
		case value.ShortTag() == "!!null":
			return nil, nil, f.errorAt(key.Line, "%.64q has no value; is the file complete?", key.Value)
		}
		keys, values[key.Value] = append(keys, key), value
	}
	return keys, values, nil
}

var ruleName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// read returns the file's rules, of which only the names and the keys have been checked.
func (f file) read() (definitions []*definition, err error) {
	root, err := f.root()
	if err != nil {
		return nil, err
	}
	// A file of a newer format is reported by its version, and not by its unknown keys.
	_, top, err := f.members(root, "the file", nil)
	if err != nil {
		return nil, err
	}
	if version := top["version"]; version == nil || version.Value != formatVersion {
		return nil, f.errorAt(cmp.Or(version, root).Line, "a file of rules starts with \"version: %s\", the only format that this auditsink reads", formatVersion)
	}
	if _, _, err := f.members(root, "the file", []string{"version", "description", "rules"}); err != nil {
		return nil, err
	}
	if top["rules"] == nil {
		return nil, f.errorAt(root.Line, "the file has no \"rules:\"; is it complete?")
	}
	names, rules, err := f.members(top["rules"], "rules", nil)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if !ruleName.MatchString(name.Value) {
			return nil, f.errorAt(name.Line, "%.64q cannot name a rule: use up to 64 of the letters A to Z, digits, dots, dashes and underscores", name.Value)
		}
		d := &definition{file: f, name: name}
		if _, d.values, err = f.members(rules[name.Value], "the rule "+name.Value, ruleKeys); err != nil {
			return nil, err
		}
		if n := d.values["enabled"]; n != nil {
			var enabled bool
			if n.Decode(&enabled) != nil {
				return nil, d.errorf(n, "enabled must be true or false")
			}
			d.disabled = !enabled
		}
		definitions = append(definitions, d)
	}
	return definitions, nil
}
