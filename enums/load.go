package enums

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
)

// Load reads and merges catalogues. Each name is a built-in catalogue or else
// the path of a file; with no name it loads bank.
func Load(names ...string) (*Catalog, error) {
	if len(names) == 0 {
		names = []string{defaultName}
	}
	c := &Catalog{
		sourceTypes: list{key: "sourceTypes"}, targetTypes: list{key: "targetTypes"},
		actions: list{key: "actions"}, attributeKeys: list{key: "attributeKeys"},
	}
	for _, l := range c.lists() {
		l.entries = map[string]*entry{}
	}
	for _, name := range names {
		text, err := read(name)
		if err != nil {
			return nil, err
		}
		if err := file(name).parseInto(c, text); err != nil {
			return nil, err
		}
	}
	if err := c.resolveTargets(names); err != nil {
		return nil, err
	}
	if err := c.mergeTargetRules(); err != nil {
		return nil, err
	}
	if keys := c.IndexedKeys(); len(keys) > maxIndexedKeys {
		return nil, fmt.Errorf("%s: %d attribute keys are indexed, and the limit is %d, as each slows every write", strings.Join(names, ", "), len(keys), maxIndexedKeys)
	}
	open := map[string]bool{}
	for _, l := range c.lists() {
		open[l.key] = l.open
	}
	c.treatments, _ = lru.New[string, Treatment](cachedTreatments) // the size is valid
	c.drop.compile(&c.attributeKeys)
	c.encrypt.compile(&c.attributeKeys)
	parts := []any{open, c.SourceTypes(), c.TargetTypes(), c.Actions(), c.AttributeKeys()}
	if drop, encrypt := c.Rules(); c.HasRules() {
		parts = append(parts, drop, encrypt)
	}
	if rules := c.TargetRules(); len(rules) > 0 { // a catalogue without any keeps the digest that it always had
		parts = append(parts, rules)
	}
	if types := c.ocsfTypes(); len(types) > 0 { // and so does one without these
		parts = append(parts, types)
	}
	content, err := json.Marshal(parts)
	if err != nil {
		return nil, fmt.Errorf("hash the catalogue: %w", err)
	}
	sum := sha256.Sum256(content)
	c.digest = hex.EncodeToString(sum[:])
	return c, nil
}

// add merges e into the list. Two files may define one name if they agree on
// what it does to events; its aliases add up, the first description stays, and one OCSF type serves both.
func (l *list) add(e *entry) error {
	aliases := e.aliases
	switch first := l.entries[e.name.text]; {
	case first == nil:
		e.aliases = nil
		l.entries[e.name.text] = e
	case first.name.text != e.name.text:
		return nameConflict(e.name, first)
	case first.conflictingKey(e) != "":
		return fmt.Errorf("%s: %s is also defined at %s, and the two differ in %s; make them agree or rename one",
			e.name.location, e.name.text, first.name.location, first.conflictingKey(e))
	case first.ocsf != 0 && e.ocsf != 0 && first.ocsf != e.ocsf:
		return fmt.Errorf("%s: %s has another OCSF class or activity at %s; make them agree, or leave one out", e.ocsfAt, e.name.text, first.ocsfAt)
	default:
		first.ocsf, first.ocsfAt = cmp.Or(first.ocsf, e.ocsf), cmp.Or(first.ocsfAt, e.ocsfAt)
		first.description, first.indexed = cmp.Or(first.description, e.description), first.indexed || e.indexed
		e = first
	}
	for _, alias := range aliases {
		switch owner := l.entries[alias.text]; {
		case owner == nil:
			l.entries[alias.text] = e
			e.aliases = append(e.aliases, alias)
		case owner != e:
			return nameConflict(alias, owner)
		}
	}
	return nil
}

func nameConflict(w locatedName, owner *entry) error {
	for _, alias := range owner.aliases {
		if alias.text == w.text {
			return fmt.Errorf("%s: %s is already an alias of %s, at %s", w.location, w.text, owner.name.text, alias.location)
		}
	}
	return fmt.Errorf("%s: the alias %s is already a name, at %s", w.location, w.text, owner.name.location)
}

// conflictingKey names the first key in which two definitions conflict.
func (e *entry) conflictingKey(other *entry) string {
	switch {
	case e.needsID != other.needsID:
		return "needsId"
	case e.category != other.category:
		return "category"
	case e.severity != other.severity:
		return "severity"
	case e.sentence != other.sentence:
		return "sentence"
	case !slices.Equal(texts(e.targets), texts(other.targets)):
		return "targets"
	case !slices.Equal(e.requiredDetail, other.requiredDetail):
		return "requiredDetail"
	}
	return ""
}

// resolveTargets refuses a closed list that is empty, and gives each action's targets
// their canonical names. It runs after all files are read, since one file may refer to
// another's target types.
func (c *Catalog) resolveTargets(names []string) error {
	for _, l := range c.lists() {
		l.names = slices.Sorted(maps.Keys(l.entries))
		if len(l.names) == 0 && !l.open && l != &c.attributeKeys {
			return fmt.Errorf("%s: no %s are listed, so every event would be refused; list some, or load this together with a catalogue that does, such as %s",
				strings.Join(names, ", "), l.key, defaultName)
		}
	}
	for _, action := range c.actions.sorted() {
		for i, target := range action.targets {
			name, err := c.targetType(target)
			if err != nil {
				return err
			}
			action.targets[i].text = name
		}
	}
	return nil
}

// targetType returns the canonical name of a target type that a file refers to.
func (c *Catalog) targetType(target locatedName) (string, error) {
	name, e := c.targetTypes.find(target.text, false)
	if e == nil && !c.targetTypes.open {
		return "", fmt.Errorf("%s: the target type %s is not in the catalogue; %s", target.location, name, c.targetTypes.suggest(name))
	}
	return name, nil
}
