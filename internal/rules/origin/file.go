package origin

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// The length is checked separately, because {1,200} on these Unicode classes would
// compile to megabytes.
var serviceName = regexp.MustCompile(`^[\pL\pM\pN_.:/@-]+$`)

// parser walks YAML nodes, so that each error has a line. It keeps the first error.
type parser struct {
	*Producers
	path   string
	inputs []string
	owners map[string]string // services by key id
	err    error
}

// Load reads a producers file, whose topics must be among the inputs. The path may be empty.
func Load(path string, inputs []string) (*Producers, error) {
	if path == "" {
		return new(Producers), nil
	}
	text, err := ledger.ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the producers file: %w", err)
	}
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) {
			return nil, fmt.Errorf("%s:%d: text that is not UTF-8; save the file as UTF-8", path, i+1)
		}
	}
	var document, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s:1: the file is empty; a producers file starts with \"version: 1\"", path)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w; is it plain YAML, indented with spaces?", path, err)
	}
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].ShortTag() != "!!null") {
		return nil, fmt.Errorf("%s: there is more after the first YAML document", path)
	}
	p := parser{
		Producers: &Producers{byName: map[string]*service{}, byTopic: map[string]*service{}},
		path:      path, inputs: inputs, owners: map[string]string{},
	}
	if p.file(document.Content[0]); p.err != nil {
		return nil, p.err
	}
	return p.Producers, nil
}

// KeyFiles returns the files that the producers file refers to.
func (p *Producers) KeyFiles() []string { return p.keyFiles }

func (p *parser) require(ok bool, n *yaml.Node, format string, args ...any) bool {
	if !ok && p.err == nil {
		p.err = fmt.Errorf("%s:%d: %s", p.path, n.Line, fmt.Sprintf(format, args...))
	}
	return ok
}

func (p *parser) file(root *yaml.Node) {
	fields := p.fields(root, "version", "unlisted", "services")
	version := fields["version"]
	p.require(version != nil && version.Value == "1", root, "this auditsink reads producers files that start with \"version: 1\"")
	p.refuseUnlisted = p.choice(fields["unlisted"], "accept", "refuse")
	services := fields["services"]
	if !p.require(services != nil && services.Kind == yaml.MappingNode && len(services.Content) > 0, root, "services must list at least one, as indented \"NAME:\" lines") {
		return
	}
	for pair := range slices.Chunk(services.Content, 2) {
		p.service(pair[0], pair[1])
	}
}

func (p *parser) service(name, entry *yaml.Node) {
	s, folded := &service{name: name.Value, keys: map[string]ed25519.PublicKey{}}, Fold(name.Value)
	p.require(serviceName.MatchString(s.name) && utf8.RuneCountInString(s.name) <= 200 && folded != "", name,
		"a service's name is up to 200 letters, digits and _ . : / @ -")
	p.require(folded != event.OwnService, name, "the name %s is reserved for auditsink's own events", s.name)
	p.require(p.byName[folded] == nil, name, "%s is listed twice; case does not count", s.name)
	p.byName[folded] = s

	fields := p.fields(entry, "topics", "keys", "signatures")
	for _, n := range p.items(fields["topics"]) {
		// A misspelt topic would leave the real one open to every name.
		p.require(slices.Contains(p.inputs, n.Value), n, "topic %q is not among --command-topics", n.Value)
		p.require(p.byTopic[n.Value] == nil, n, "topic %q is bound twice", n.Value)
		p.byTopic[n.Value], s.bound = s, true
	}
	for _, n := range p.items(fields["keys"]) {
		if key, err := p.key(n.Value); p.require(err == nil, n, "a key of %s: %v", s.name, err) {
			id := keyID(key)
			p.require(p.owners[id] == "", n, "this key is already one of %s", p.owners[id])
			s.keys[id], p.owners[id] = key, s.name
		}
	}
	// Required is the default, so that a file which was cut short fails closed.
	s.mustSign = len(s.keys) > 0
	if n := fields["signatures"]; n != nil {
		s.mustSign = p.choice(n, "optional", "required")
		p.require(len(s.keys) > 0, n, "%s has no keys to check signatures with", s.name)
	}
}

// key takes PEM, or the name of a file beside the producers file.
func (p *parser) key(text string) (key ed25519.PublicKey, err error) {
	if !strings.Contains(text, "-----BEGIN") {
		if !filepath.IsAbs(text) {
			text = filepath.Join(filepath.Dir(p.path), text)
		}
		p.keyFiles = append(p.keyFiles, text)
		if text, err = ledger.ReadText(text); err != nil {
			return nil, err
		}
	}
	return parsePublicKey(text)
}

func (p *parser) fields(n *yaml.Node, allowed ...string) map[string]*yaml.Node {
	fields, list := map[string]*yaml.Node{}, strings.Join(allowed, ", ")
	if !p.require(n.Kind == yaml.MappingNode, n, "expected \"key: value\" lines with some of %s; is the file complete?", list) {
		return fields
	}
	for pair := range slices.Chunk(n.Content, 2) {
		key := pair[0]
		p.require(slices.Contains(allowed, key.Value), key, "unknown key %.64q; the valid ones here are %s", key.Value, list)
		p.require(fields[key.Value] == nil, key, "%s occurs twice", key.Value)
		p.require(pair[1].ShortTag() != "!!null", key, "%s has no value; is the file complete?", key.Value)
		fields[key.Value] = pair[1]
	}
	return fields
}

// items returns a list's members. A lone value counts as a list of one.
func (p *parser) items(n *yaml.Node) []*yaml.Node {
	if n == nil {
		return nil
	}
	members := []*yaml.Node{n}
	if n.Kind == yaml.SequenceNode {
		members = n.Content
	}
	p.require(len(members) > 0, n, "the list is empty; fill it, or leave it out")
	for _, member := range members {
		p.require(member.Kind == yaml.ScalarNode, member, "expected text, or a list such as [a, b]")
	}
	return members
}

// choice reads a key that takes one of two words, and reports whether it is yes. An
// absent key counts as no.
func (p *parser) choice(n *yaml.Node, no, yes string) bool {
	if n == nil {
		return false
	}
	word := strings.ToLower(strings.TrimSpace(n.Value))
	p.require(word == no || word == yes, n, "expected %s or %s", no, yes)
	return word == yes
}
