package enums

import (
	"cmp"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// entityFields holds the paths and the reason that differ between checking a source
// and checking a target.
type entityFields struct {
	typePath, idPath, metaPath string
	unknown                    schemas.Reason
}

var (
	sourceFields = entityFields{"source.sourceType", "source.sourceId", "source.sourceMetaAttributes", schemas.ReasonUnknownSourceType}
	targetFields = entityFields{"target.targetType", "target.targetId", "target.targetMetaAttributes", schemas.ReasonUnknownTargetType}
)

// Apply normalises e's types, action and meta attribute keys, validates it, and
// sets its category and severity. The error is a *schemas.Refusal; even then,
// e is normalised and enriched as far as it can be.
func (c *Catalog) Apply(e *schemas.AuditEventV1) error {
	action, badAction := c.actions.resolve(&e.Action, "action", e.Escaped, schemas.ReasonUnknownAction)
	e.Category, e.Severity = "", ""
	if action != nil {
		e.Category, e.Severity = action.category, action.severity
	}
	// Every step runs; the first refusal is the one reported.
	refusal := cmp.Or(
		checkReserved(e.Action),
		sourceFields.apply(&c.sourceTypes, &e.Source.Type, &e.Source.ID, e.Escaped),
		badAction,
		targetFields.apply(&c.targetTypes, &e.Target.Type, &e.Target.ID, e.Escaped),
		checkTargetKey(e.Target.Type),
		c.applyMeta(e.Source.Meta, sourceFields.metaPath, e.Escaped),
		c.applyMeta(e.Target.Meta, targetFields.metaPath, e.Escaped),
		checkAction(action, e),
		c.checkByTarget(action, e),
	)
	// Renaming a key may have changed its path in Escaped. Sorting again keeps equal
	// events equal.
	slices.Sort(e.Escaped)
	if refusal != nil {
		return refusal
	}
	return nil
}

// find returns a name's canonical form, and its entry if the list has one.
func (l *list) find(name string, escaped bool) (string, *entry) {
	e := l.entries[name]
	if e == nil {
		name = normalise(name, escaped)
		if e = l.entries[name]; e == nil {
			return name, nil
		}
	}
	return e.name.text, e
}

// whyNotAllowed says why a name that has no entry cannot be used, or is empty if it can.
func (l *list) whyNotAllowed(name string) string {
	switch {
	case name == "":
		return "is empty"
	case !l.open:
		return "is not in the catalogue; " + l.suggest(name)
	case len(name) > maxNameBytes:
		return "is longer than 255 bytes"
	}
	return ""
}

// resolve rewrites *name to its canonical form. An open list may accept it with no entry.
func (l *list) resolve(name *string, path string, escaped []string, unknown schemas.Reason) (*entry, *schemas.Refusal) {
	var e *entry
	if *name, e = l.find(*name, slices.Contains(escaped, path)); e != nil {
		return e, nil
	}
	if why := l.whyNotAllowed(*name); why != "" {
		return nil, schemas.Refuse(unknown, "%s %s", path, why)
	}
	return nil, nil
}

func (s *entityFields) apply(types *list, name, id *string, escaped []string) *schemas.Refusal {
	if strings.TrimSpace(*id) == "" {
		*id = ""
	}
	e, refusal := types.resolve(name, s.typePath, escaped, s.unknown)
	switch {
	case refusal != nil || *id != "":
		return refusal
	case e == nil && needsIDByDefault(*name):
		return schemas.Refuse(schemas.ReasonMissingID, "%s is missing, and a type that the catalogue does not list needs one", s.idPath)
	case e != nil && e.needsID:
		return schemas.Refuse(schemas.ReasonMissingID, "%s is missing, and the type %s needs one", s.idPath, e.name.text)
	}
	return nil
}

func (c *Catalog) applyMeta(meta schemas.Attributes, path string, escaped []string) (refusal *schemas.Refusal) {
	indexes := escapedKeyIndexes(escaped, path)
	renamed := false
	for i := range meta {
		index, isEscaped := indexes[meta[i].Key]
		key, e := c.attributeKeys.find(meta[i].Key, isEscaped)
		if key != meta[i].Key {
			meta[i].Key, renamed = key, true
			if isEscaped {
				escaped[index] = path + "." + key
			}
		}
		if e == nil && refusal == nil {
			if why := c.attributeKeys.whyNotAllowed(key); why != "" {
				refusal = schemas.Refuse(schemas.ReasonUnknownAttribute, "the key %q of %s %s", truncate(key), path, why)
			}
		}
	}
	if renamed {
		if key, found := meta.Sort(); found && refusal == nil {
			return schemas.Refuse(schemas.ReasonDuplicateKey, "two keys of %s both mean %q", path, truncate(key))
		}
	}
	return refusal
}

// escapedKeyIndexes maps each escaped key of the map at path to its index in escaped.
func escapedKeyIndexes(escaped []string, path string) map[string]int {
	if len(escaped) == 0 {
		return nil
	}
	indexes := map[string]int{}
	for i, index := range escaped {
		if key, ok := strings.CutPrefix(index, path+"."); ok {
			indexes[key] = i
		}
	}
	return indexes
}

func checkReserved(action string) *schemas.Refusal {
	if !strings.HasPrefix(action, reservedPrefix) {
		return nil
	}
	return schemas.Refuse(schemas.ReasonImpersonation, "action starts with %s, which is reserved for auditsink's own events", reservedPrefix)
}

func checkTargetKey(targetType string) *schemas.Refusal {
	if !strings.Contains(targetType, "/") {
		return nil
	}
	return schemas.Refuse(schemas.ReasonUnknownTargetType, "target.targetType holds a '/', which would make the key TARGETTYPE/targetId ambiguous")
}

func checkAction(action *entry, e *schemas.AuditEventV1) *schemas.Refusal {
	if action == nil {
		return nil
	}
	if !action.allows(e.Target.Type) {
		return schemas.Refuse(schemas.ReasonTargetNotAllowed, "target.targetType does not go with the action %s, which allows %s",
			action.name.text, strings.Join(texts(action.targets), ", "))
	}
	for _, key := range action.requiredDetail {
		if _, ok := e.Detail.Get(key); !ok {
			return schemas.Refuse(schemas.ReasonMissingDetail, "detail.%s is missing, and the action %s requires it", key, action.name.text)
		}
	}
	return nil
}
