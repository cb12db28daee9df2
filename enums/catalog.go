// Package enums holds catalogues: the types, actions and attribute keys that an
// event may use. docs/catalogues.md describes the file format.
//
// It is meant for other programs too, such as one that checks a catalogue, and
// its exports are stable.
package enums

import (
	"maps"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/auditsink/auditsink/internal/ocsftype"
)

// Type is a kind of source or target.
type Type struct {
	Name, Description string
	Aliases           []string
	NeedsID           bool
}

// Action is something that a source does to a target. Empty Targets means any.
type Action struct {
	Name, Description, Category, Severity, Sentence string
	Aliases, Targets, RequiredDetail                []string
}

// AttributeKey is a key of a source's or target's meta attributes.
type AttributeKey struct {
	Name, Description string
	Aliases           []string
}

// Catalog is one or more merged catalogues. It never changes once loaded, and
// is safe for concurrent use.
type Catalog struct {
	sourceTypes, targetTypes, actions, attributeKeys list
	drop, encrypt                                    rules
	// treatments spares the paths that recur the rules, which are slow if there are many.
	treatments *lru.Cache[string, Treatment]
	// targetRules are the entries of actionsByTarget as the files have them.
	targetRules []*targetRule
	digest      string
}

// list is one of a catalogue's four vocabularies.
type list struct {
	key     string // as a file spells it
	open    bool
	entries map[string]*entry // by name and by alias
	names   []string          // the keys of entries, sorted
}

// entry is a member of any list; each list uses the fields that concern it.
type entry struct {
	name                         locatedName
	description                  string
	aliases                      []locatedName
	needsID, indexed             bool
	category, severity, sentence string
	targets                      []locatedName
	requiredDetail               []string
	byTarget                     map[string]*targetRule
	// ocsf is an action's OCSF type, if it has one, and ocsfAt the location of that.
	ocsf   ocsftype.Type
	ocsfAt string
}

// allows reports whether an action goes with a target type.
func (e *entry) allows(targetType string) bool {
	return len(e.targets) == 0 || slices.ContainsFunc(e.targets, func(w locatedName) bool { return w.text == targetType })
}

// locatedName is a name with the place, as file:line, where it was written.
type locatedName struct{ text, location string }

// Digest is a hash of the content. Comments, layout and order do not count.
func (c *Catalog) Digest() string { return c.digest }

// SourceTypes returns the source types, sorted by name.
func (c *Catalog) SourceTypes() []Type { return c.sourceTypes.types() }

// TargetTypes returns the target types, sorted by name.
func (c *Catalog) TargetTypes() []Type { return c.targetTypes.types() }

// Actions returns the actions, sorted by name.
func (c *Catalog) Actions() []Action {
	var actions []Action
	for _, e := range c.actions.sorted() {
		actions = append(actions, Action{
			Name: e.name.text, Description: e.description,
			Category: e.category, Severity: e.severity, Sentence: e.sentence,
			Aliases: texts(e.aliases), Targets: texts(e.targets),
			RequiredDetail: append([]string{}, e.requiredDetail...),
		})
	}
	return actions
}

// AttributeKeys returns the attribute keys, sorted by name.
func (c *Catalog) AttributeKeys() []AttributeKey {
	var keys []AttributeKey
	for _, e := range c.attributeKeys.sorted() {
		keys = append(keys, AttributeKey{Name: e.name.text, Description: e.description, Aliases: texts(e.aliases)})
	}
	return keys
}

// IndexedKeys returns the names of the attribute keys that are marked as indexed, sorted. The marks
// change no event, and are no part of the Digest.
func (c *Catalog) IndexedKeys() (names []string) {
	for _, e := range c.attributeKeys.sorted() {
		if e.indexed {
			names = append(names, e.name.text)
		}
	}
	return names
}

func (c *Catalog) lists() []*list {
	return []*list{&c.sourceTypes, &c.targetTypes, &c.actions, &c.attributeKeys}
}

func (l *list) types() []Type {
	var types []Type
	for _, e := range l.sorted() {
		types = append(types, Type{Name: e.name.text, Description: e.description, Aliases: texts(e.aliases), NeedsID: e.needsID})
	}
	return types
}

// sorted returns each entry once, by name.
func (l *list) sorted() []*entry {
	var entries []*entry
	for _, name := range slices.Sorted(maps.Keys(l.entries)) {
		if e := l.entries[name]; e.name.text == name {
			entries = append(entries, e)
		}
	}
	return entries
}

// texts returns the distinct words, sorted. It is never nil, which SQL would
// take for NULL.
func texts(names []locatedName) []string {
	out := make([]string, len(names))
	for i, w := range names {
		out[i] = w.text
	}
	slices.Sort(out)
	return slices.Compact(out)
}
