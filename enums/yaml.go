package enums

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// file is a catalogue's name. Its methods walk YAML nodes, and do not decode
// into structs, so that every error has a line.
type file string

type pair struct{ key, value *yaml.Node }

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)

func (f file) location(n *yaml.Node) string { return fmt.Sprintf("%s:%d", f, n.Line) }

func (f file) errorf(n *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("%s: %s", f.location(n), fmt.Sprintf(format, args...))
}

// document returns the root of the file's only document.
func (f file) document(text []byte) (*yaml.Node, error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, fmt.Errorf("%s:1: the file is empty; a catalogue starts with \"version: %s\"", f, formatVersion)
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, f.syntaxError(err)
		case isNull(doc.Content[0]):
		case root != nil:
			return nil, f.errorf(&doc, "a second YAML document; give each catalogue its own file")
		default:
			root = doc.Content[0]
		}
	}
}

// syntaxError moves the line out of the library's message, the only place that has it.
func (f file) syntaxError(err error) error {
	parts := yamlError.FindStringSubmatch(err.Error())
	line, cause := parts[1], parts[2]
	switch {
	case strings.Contains(cause, "anchor") && line == "":
		return fmt.Errorf("%s: not valid YAML: %s", f, cause)
	case strings.Contains(cause, "did not find expected alphabetic or numeric character"):
		cause += "; quote a * that starts a key or a value"
	case strings.Contains(cause, "cannot start any token"):
		cause += "; indent with spaces, not tabs, and quote text that starts with a symbol"
	}
	// The library leaves out the number of the first line.
	return fmt.Errorf("%s:%s: not valid YAML: %s", f, cmp.Or(line, "1"), cause)
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

func resolveAlias(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// pairs returns a mapping's members in order.
func (f file) pairs(n *yaml.Node, what string) ([]pair, error) {
	if n.Kind != yaml.MappingNode {
		return nil, f.errorf(n, "%s must be followed by indented \"key: value\" lines", what)
	}
	var pairs []pair
	for i := 0; i < len(n.Content); i += 2 {
		pairs = append(pairs, pair{resolveAlias(n.Content[i]), resolveAlias(n.Content[i+1])})
	}
	return pairs, nil
}

// distinctPairs is pairs for a mapping that has at least one member, each once and with a value.
func (f file) distinctPairs(n *yaml.Node, what string) ([]pair, error) {
	pairs, err := f.pairs(n, what)
	if err != nil {
		return nil, err
	}
	if len(pairs) == 0 {
		return nil, f.errorf(n, "%s is empty", what)
	}
	seen := map[string]bool{}
	for _, p := range pairs {
		switch key := p.key.Value; {
		case seen[key]:
			return nil, f.errorf(p.key, "%s occurs twice in %s", truncate(key), what)
		case isNull(p.value):
			return nil, f.errorf(p.key, "%s has no value; is the file complete?", truncate(key))
		}
		seen[p.key.Value] = true
	}
	return pairs, nil
}

// fields returns a mapping whose keys are among the allowed, each once and with a value.
func (f file) fields(n *yaml.Node, what string, allowed []string) (map[string]*yaml.Node, error) {
	pairs, err := f.pairs(n, what)
	if err != nil {
		return nil, err
	}
	fields := map[string]*yaml.Node{}
	for _, p := range pairs {
		switch key := p.key.Value; {
		case !slices.Contains(allowed, key):
			return nil, f.errorf(p.key, "unknown key %q in %s; the nearest valid one is %s", truncate(key), what, nearest(key, allowed))
		case fields[key] != nil:
			return nil, f.errorf(p.key, "%s occurs twice in %s", key, what)
		case isNull(p.value):
			return nil, f.errorf(p.key, "%s has no value; is the file complete?", key)
		}
		fields[p.key.Value] = p.value
	}
	return fields, nil
}

// text returns a scalar, or "" for an absent node.
func (f file) text(n *yaml.Node, what string) (string, error) {
	switch {
	case n == nil:
		return "", nil
	case n.Kind != yaml.ScalarNode:
		return "", f.errorf(n, "%s must be text; put it in quotes if it starts with { or [", what)
	case isNull(n) || strings.TrimSpace(n.Value) == "":
		return "", f.errorf(n, "%s is empty", what)
	case strings.ContainsRune(n.Value, 0) || n.ShortTag() == "!!binary":
		return "", f.errorf(n, "%s holds binary data, which Postgres cannot store as text", what)
	}
	return strings.TrimSpace(n.Value), nil
}

// items returns a sequence's members. Anything else counts as a sequence of one.
func items(n *yaml.Node) []*yaml.Node {
	if n == nil {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		return []*yaml.Node{n}
	}
	var members []*yaml.Node
	for _, member := range n.Content {
		members = append(members, resolveAlias(member))
	}
	return members
}
