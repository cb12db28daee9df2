package alerting

import (
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

const (
	// ownRules names the built-in rules on auditsink's own events, which come with every other built-in set.
	ownRules = "auditsink"

	maxRules = 200
	// maxArguments keeps all the conditions together well within what one SQL statement can take.
	maxArguments = 30_000
)

//go:embed builtin/*.yaml
var builtin embed.FS

var builtinNames = []string{ownRules, "bank", "platform"}

// Builtin returns the YAML of a built-in set of rules.
func Builtin(name string) ([]byte, error) {
	if !slices.Contains(builtinNames, name) {
		return nil, fmt.Errorf("no rules named %q are built in; choose from: %s", name, strings.Join(builtinNames, ", "))
	}
	return builtin.ReadFile("builtin/" + name + ".yaml")
}

// Load reads rules in the words of a catalogue. Each name is that of a built-in set, or else the path
// of a file. A file's rule replaces a built-in rule of the same name.
func Load(names []string, catalog *enums.Catalog) (*Set, error) {
	vocabulary := protect.VocabularyOf(catalog)
	vocabulary.Open = catalog.OpenLists()
	return load(names, language{vocabulary, catalog})
}

// LoadIn is Load for a catalogue of which only the words are known, as they are from the database.
func LoadIn(names []string, vocabulary *filter.Vocabulary) (*Set, error) {
	return load(names, language{Vocabulary: vocabulary})
}

func load(names []string, l language) (*Set, error) {
	definitions, err := gather(names)
	if err != nil {
		return nil, err
	}
	set := new(Set)
	var digests []string
	for _, name := range slices.Sorted(maps.Keys(definitions)) {
		d := definitions[name]
		if d.disabled {
			continue
		}
		switch rule, err := d.rule(l); {
		case errors.Is(err, errHidden) && d.file.builtin:
			set.Warnings = append(set.Warnings, fmt.Sprintf("a built-in rule is left out: %v", err))
		case err != nil && d.file.builtin:
			return nil, fmt.Errorf("%w (the built-in rules %s need the catalogue of that name)", err, d.file.name)
		case err != nil:
			return nil, err
		default:
			set.Rules, digests = append(set.Rules, rule), append(digests, rule.Digest)
		}
	}
	if len(set.Rules) > maxRules {
		return nil, fmt.Errorf("%s: there are %d rules, and the limit is %d", strings.Join(names, ", "), len(set.Rules), maxRules)
	}
	if values := len(set.AddTo(new(filter.Where)).Args); values > maxArguments {
		return nil, fmt.Errorf("%s: the conditions compare %d values in all, and the limit is %d", strings.Join(names, ", "), values, maxArguments)
	}
	set.Digest = digest(digests)
	return set, nil
}

// gather returns the definition that holds for each rule's name. The order of the names makes no difference.
func gather(names []string) (map[string]*definition, error) {
	var sets, paths []string
	for _, name := range names {
		if name = strings.TrimSpace(name); slices.Contains(builtinNames, name) {
			sets = append(sets, ownRules, name)
		} else if name != "" && !slices.Contains(paths, name) {
			paths = append(paths, name)
		}
	}
	slices.Sort(sets)
	all := map[string]*definition{}
	for _, name := range append(slices.Compact(sets), paths...) {
		definitions, err := file{name, slices.Contains(builtinNames, name)}.read()
		if err != nil {
			return nil, err
		}
		for _, d := range definitions {
			switch first := all[d.name.Value]; {
			case first != nil && !first.file.builtin:
				return nil, d.errorf(d.name, "it is also defined at %s:%d; rename one", first.file.name, first.name.Line)
			case first == nil && d.disabled && len(d.values) == 1:
				return nil, d.errorf(d.name, "no built-in rule of this name is loaded, so there is none to turn off")
			}
			all[d.name.Value] = d
		}
	}
	return all, nil
}

func digest(parts ...any) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:])
}
