package enums

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/auditsink/auditsink/schemas"
)

// AnyTarget is the Target of a TargetRule that holds for every target type.
const AnyTarget = "*"

// TargetRule is what a catalogue adds to an action when it is done to one type of target.
type TargetRule struct {
	Action, Target string
	// Sentences are templates, best first. A part in square brackets is optional.
	Sentences      []string
	RequiredDetail []string
	// DetailTypes has the type, such as number, that a key's value must have if it has one.
	DetailTypes map[string]string
}

// TargetRules returns the rules of actionsByTarget, sorted by action and then by target.
func (c *Catalog) TargetRules() (rules []TargetRule) {
	for _, action := range c.actions.sorted() {
		for _, target := range slices.Sorted(maps.Keys(action.byTarget)) {
			r := action.byTarget[target]
			rule := TargetRule{Action: action.name.text, Target: target, Sentences: slices.Clone(r.sentences), RequiredDetail: slices.Clone(r.requiredDetail)}
			if len(r.types) > 0 {
				rule.DetailTypes = map[string]string{}
			}
			for _, t := range r.types {
				rule.DetailTypes[t.key] = t.name.text
			}
			rules = append(rules, rule)
		}
	}
	return rules
}

// targetRule is one entry of actionsByTarget, or several that are merged.
type targetRule struct {
	action, target locatedName
	sentences      []string
	// sentencesAt is the location of the sentences, if there are any.
	sentencesAt    string
	requiredDetail []string
	types          []typedKey
}

// typedKey is a key of detail, with the name of its type.
type typedKey struct {
	key  string
	name locatedName
}

// parseByTarget adds a file's actionsByTarget to the rules that mergeTargetRules will place.
func (f file) parseByTarget(c *Catalog, n *yaml.Node) error {
	actions, err := f.distinctPairs(n, "actionsByTarget")
	if err != nil {
		return err
	}
	for _, a := range actions {
		action, err := f.name(a.key, "actions")
		if err != nil {
			return err
		}
		targets, err := f.distinctPairs(a.value, action.text)
		if err != nil {
			return err
		}
		for _, t := range targets {
			r := &targetRule{action: action, target: locatedName{AnyTarget, f.location(t.key)}}
			if t.key.Value != AnyTarget {
				if r.target, err = f.name(t.key, "targetTypes"); err != nil {
					return err
				}
			}
			if err := f.parseTargetRule(r, t.value); err != nil {
				return err
			}
			c.targetRules = append(c.targetRules, r)
		}
	}
	return nil
}

func (f file) parseTargetRule(r *targetRule, n *yaml.Node) error {
	fields, err := f.fields(n, r.action.text+" on "+r.target.text, []string{"sentences", "requiredDetail", "detailTypes"})
	if err != nil {
		return err
	}
	for _, item := range items(fields["sentences"]) {
		sentence, err := f.text(item, "a sentence")
		if err = cmp.Or(err, f.checkSentence(item), f.checkOptionalParts(item)); err != nil {
			return err
		}
		r.sentences, r.sentencesAt = append(r.sentences, sentence), f.location(fields["sentences"])
	}
	if r.requiredDetail, err = f.requiredDetail(fields["requiredDetail"]); err != nil || fields["detailTypes"] == nil {
		return err
	}
	types, err := f.distinctPairs(fields["detailTypes"], "detailTypes")
	if err != nil {
		return err
	}
	for _, p := range types {
		key, badKey := f.text(p.key, "a key in detailTypes")
		name, badName := f.text(p.value, "the type of "+truncate(key))
		if err := cmp.Or(badKey, badName); err != nil {
			return err
		}
		if name = strings.ToLower(name); valueTypes[name].valid == nil {
			return f.errorf(p.value, "unknown type %q; the types are %s", truncate(name), strings.Join(slices.Sorted(maps.Keys(valueTypes)), ", "))
		}
		r.types = append(r.types, typedKey{key, locatedName{name, f.location(p.key)}})
	}
	return nil
}

// brackets matches a placeholder, whose key may have brackets, or an optional part, or else a stray bracket.
var brackets = regexp.MustCompile(`\{[^{}]*\}|\[(?:\{[^{}]*\}|[^\[\]{}])*\]|[\[\]]`)

func (f file) checkOptionalParts(n *yaml.Node) error {
	for _, found := range brackets.FindAllString(n.Value, -1) {
		switch {
		case len(found) == 1:
			return f.errorf(n, "sentence has a %s without its partner; optional parts do not nest", found)
		case found[0] == '[' && !strings.Contains(found, "{"):
			return f.errorf(n, "the optional part %q has no placeholder that it could depend on", truncate(found))
		}
	}
	return nil
}

// mergeTargetRules gives each rule to its action. It runs after all files are read, since one file
// may add to another's action.
func (c *Catalog) mergeTargetRules() error {
	for _, r := range c.targetRules {
		name, action := c.actions.find(r.action.text, false)
		if action == nil {
			return fmt.Errorf("%s: the action %s is not in the catalogue; %s", r.action.location, name, c.actions.suggest(name))
		}
		target := AnyTarget
		if r.target.text != AnyTarget {
			var err error
			if target, err = c.targetType(r.target); err != nil {
				return err
			}
			if !action.allows(target) {
				return fmt.Errorf("%s: the action %s does not go with %s, but with %s", r.target.location, name, target, strings.Join(texts(action.targets), ", "))
			}
		}
		if action.byTarget == nil {
			action.byTarget = map[string]*targetRule{}
		}
		action.byTarget[target] = cmp.Or(action.byTarget[target], new(targetRule))
		if err := action.byTarget[target].merge(r); err != nil {
			return err
		}
	}
	return nil
}

// merge adds what another entry says of the same action and target, if the two do not disagree.
func (r *targetRule) merge(other *targetRule) error {
	if len(r.sentences) == 0 {
		r.sentences, r.sentencesAt = other.sentences, other.sentencesAt
	} else if len(other.sentences) > 0 && !slices.Equal(r.sentences, other.sentences) {
		return fmt.Errorf("%s: %s on %s has other sentences at %s; make them agree, or give yours for one target type",
			other.sentencesAt, other.action.text, other.target.text, r.sentencesAt)
	}
	r.requiredDetail = slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.requiredDetail, other.requiredDetail))))
	for _, t := range other.types {
		i, found := slices.BinarySearchFunc(r.types, t.key, func(t typedKey, key string) int { return strings.Compare(t.key, key) })
		if !found {
			r.types = slices.Insert(r.types, i, t)
		} else if first := r.types[i].name; first.text != t.name.text {
			return fmt.Errorf("%s: %s has the type %s here, and %s at %s", t.name.location, truncate(t.key), t.name.text, first.text, first.location)
		}
	}
	return nil
}

// checkByTarget applies the action's rule for the event's target type, and that for any.
func (c *Catalog) checkByTarget(action *entry, e *schemas.AuditEventV1) *schemas.Refusal {
	if action == nil {
		return nil
	}
	for _, target := range [...]string{e.Target.Type, AnyTarget} {
		r := action.byTarget[target]
		if r == nil {
			continue
		}
		where := "this target type"
		if target == AnyTarget {
			where = "every target type"
		}
		for _, key := range r.requiredDetail {
			if _, ok := e.Detail.Get(key); !ok {
				return schemas.Refuse(schemas.ReasonMissingDetail, "detail.%s is missing, and the action %s requires it on %s", key, action.name.text, where)
			}
		}
		for _, t := range r.types {
			// A value that is dropped is not checked, as the retry of a dead letter may no longer have it.
			kind := valueTypes[t.name.text]
			if value, ok := e.Detail.Get(t.key); ok && !kind.valid(value) && c.Treatment("detail."+t.key) != Drop {
				return schemas.Refuse(schemas.ReasonInvalidField, "detail.%s is not %s, as the action %s requires on %s", t.key, kind.inWords, action.name.text, where)
			}
		}
	}
	return nil
}
