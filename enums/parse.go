package enums

import (
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const formatVersion = "1"

var (
	listKeys  = []string{"sourceTypes", "targetTypes", "actions", "attributeKeys"}
	fileKeys  = append([]string{"version", "description", "open", "fields", "actionsByTarget"}, listKeys...)
	entryKeys = map[string][]string{
		"sourceTypes":   {"description", "aliases", "needsId"},
		"targetTypes":   {"description", "aliases", "needsId"},
		"actions":       {"description", "aliases", "category", "severity", "sentence", "targets", "requiredDetail", "ocsf"},
		"attributeKeys": {"description", "aliases", "indexed"},
	}
	validName = regexp.MustCompile(`^[\pL\pM\pN_.:-]+$`)
)

// parseInto adds the file's content to c.
func (f file) parseInto(c *Catalog, text []byte) error {
	root, err := f.document(text)
	if err != nil {
		return err
	}
	if err := f.checkVersion(root); err != nil {
		return err
	}
	fields, err := f.fields(root, "the catalogue", fileKeys)
	if err != nil {
		return err
	}
	if _, err := f.text(fields["description"], "description"); err != nil {
		return err
	}
	open := items(fields["open"])
	for _, n := range open {
		i := slices.Index(listKeys, n.Value)
		if i < 0 {
			return f.errorf(n, "%q is no list that can be open; the nearest is %s", truncate(n.Value), nearest(n.Value, listKeys))
		}
		c.lists()[i].open = true
	}
	empty := len(open) == 0
	for _, l := range c.lists() {
		if n := fields[l.key]; n != nil {
			if err := f.parseList(l, n); err != nil {
				return err
			}
			empty = empty && len(n.Content) == 0
		}
	}
	if n := fields["fields"]; n != nil {
		if err := f.parseRules(c, n); err != nil {
			return err
		}
		empty = empty && len(n.Content) == 0
	}
	if n := fields["actionsByTarget"]; n != nil {
		if err := f.parseByTarget(c, n); err != nil {
			return err
		}
		empty = false
	}
	if empty {
		return f.errorf(root, "the file defines nothing; is it complete?")
	}
	return nil
}

// checkVersion runs before any other check, so that a file of a newer format is
// reported by its version and not by its unknown keys.
func (f file) checkVersion(root *yaml.Node) error {
	for i := 0; root.Kind == yaml.MappingNode && i < len(root.Content); i += 2 {
		if root.Content[i].Value != "version" {
			continue
		}
		if version := root.Content[i+1]; version.Value != formatVersion {
			return f.errorf(version, "the format version is %q, and this auditsink reads version %s", truncate(version.Value), formatVersion)
		}
		return nil
	}
	return f.errorf(root, "the format version is missing; a catalogue starts with \"version: %s\"", formatVersion)
}

func (f file) parseList(l *list, n *yaml.Node) error {
	pairs, err := f.pairs(n, l.key)
	if err != nil {
		return err
	}
	seen := map[string]string{}
	for _, p := range pairs {
		e, err := f.parseEntry(l.key, p)
		if err != nil {
			return err
		}
		if first, found := seen[e.name.text]; found {
			return f.errorf(p.key, "%s is already defined at %s", e.name.text, first)
		}
		seen[e.name.text] = e.name.location
		if err := l.add(e); err != nil {
			return err
		}
	}
	return nil
}

func (f file) parseEntry(listKey string, p pair) (*entry, error) {
	name, err := f.name(p.key, listKey)
	if err != nil {
		return nil, err
	}
	if isNull(p.value) {
		return nil, f.errorf(p.key, "%s has nothing under it; is the file complete? Write {} for an entry with no keys", name.text)
	}
	fields, err := f.fields(p.value, name.text, entryKeys[listKey])
	if err != nil {
		return nil, err
	}
	e := &entry{name: name, needsID: needsIDByDefault(name.text)}
	if e.description, err = f.text(fields["description"], "description"); err != nil {
		return nil, err
	}
	if e.aliases, err = f.names(fields["aliases"], listKey); err != nil {
		return nil, err
	}
	if n := fields["needsId"]; n != nil && n.Decode(&e.needsID) != nil {
		return nil, f.errorf(n, "needsId must be true or false")
	}
	if n := fields["indexed"]; n != nil && n.Decode(&e.indexed) != nil {
		return nil, f.errorf(n, "indexed must be true or false")
	}
	if listKey == "actions" {
		return e, f.parseAction(e, p.key, fields)
	}
	return e, nil
}

// name returns a member of the given list, normalised as it will be in events.
func (f file) name(n *yaml.Node, listKey string) (locatedName, error) {
	text, err := f.text(n, "a name in "+listKey)
	if err != nil {
		return locatedName{}, err
	}
	text = normalise(text, false)
	if len(text) > maxNameBytes || !validName.MatchString(text) {
		return locatedName{}, f.errorf(n, "%q is no valid name: use up to %d bytes of letters, digits and _ . : - and write several names as [A, B]", truncate(text), maxNameBytes)
	}
	if listKey == "actions" && strings.HasPrefix(text, reservedPrefix) {
		return locatedName{}, f.errorf(n, "%s starts with %s, which is reserved for auditsink's own events", text, reservedPrefix)
	}
	return locatedName{text, f.location(n)}, nil
}

func (f file) names(n *yaml.Node, listKey string) ([]locatedName, error) {
	var names []locatedName
	for _, item := range items(n) {
		w, err := f.name(item, listKey)
		if err != nil {
			return nil, err
		}
		names = append(names, w)
	}
	return names, nil
}
