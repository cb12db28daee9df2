package avro

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	twmb "github.com/twmb/avro"
)

// parseLeniently accepts all that Apache Avro's Java library does. It tries the text
// as it is first: twmb also takes some forms that Java does not, and commands that were
// written with those are stored.
func parseLeniently(names *twmb.SchemaCache, text string) (*twmb.Schema, error) {
	tree, err := decodeJavaJSON(text)
	if err != nil {
		return nil, err
	}
	var s survey
	if s.add(tree); s.texts*s.longestName > maxNameBytes {
		return nil, fmt.Errorf("with a name or namespace of %d bytes, its full names could take more than %d", s.longestName, maxNameBytes)
	}
	if !s.hugeNumber {
		if parsed, err := parseAsWritten(names, text); err == nil {
			return parsed, nil
		}
	}
	parse := func(rename func(string) string) (*twmb.Schema, error) {
		normal, err := normalise(tree, rename)
		if err != nil {
			return nil, err
		}
		return names.Parse(normal, twmb.WithLaxNames(nil))
	}
	if parsed, err := parse(func(full string) string { return full }); err == nil {
		return parsed, nil
	}
	// The text may spell out a type that one of its references has defined already.
	suffix, probes := fmt.Sprintf("%s%.8x", nameMark, sha256.Sum256([]byte(text))), 0
	return parse(func(full string) string {
		if probes++; probes > maxProbes || isDefined(names, full) {
			return full + suffix
		}
		return full
	})
}

// maxNameBytes bounds what a schema grows to when each name in it is qualified. One long
// namespace above many short names would otherwise take gigabytes.
const maxNameBytes = 32 << 20

// survey holds what must be known of a schema before twmb sees it.
type survey struct {
	// texts counts the strings, any of which may name a type.
	texts, longestName int
	// hugeNumber is set by a number beyond float64. twmb accepts one, but then leaves
	// the types of references out of its tree.
	hugeNumber bool
}

func (s *survey) add(tree any) {
	switch tree := tree.(type) {
	case string:
		s.texts++
	case json.Number:
		if _, err := tree.Float64(); err != nil {
			s.hugeNumber = true
		}
	case []any:
		for _, child := range tree {
			s.add(child)
		}
	case jsonObject:
		name, _ := tree["name"].(string)
		namespace, _ := tree["namespace"].(string)
		s.longestName = max(s.longestName, len(name), len(namespace))
		for _, child := range tree {
			s.add(child)
		}
	}
}

// maxProbes bounds the calls of isDefined for one text, since each copies the cache.
const maxProbes = 100

// isDefined reports whether names has a type, which it has no method for. The probe
// always fails, and so changes nothing: on its first branch if the name is taken, and
// otherwise on its second, as it does with no names at all.
func isDefined(names *twmb.SchemaCache, full string) bool {
	probe, _ := json.Marshal([]any{jsonObject{"type": "fixed", "name": full, "size": 0}, jsonObject{"type": "array"}}) // text always encodes
	_, with := names.Parse(string(probe), twmb.WithLaxNames(nil))
	_, without := twmb.Parse(string(probe), twmb.WithLaxNames(nil))
	return fmt.Sprint(with) != fmt.Sprint(without)
}

// parseAsWritten overlooks odd names, and defaults that do not fit their field.
// Registries hold such schemas, and neither changes the bytes that are written.
func parseAsWritten(names *twmb.SchemaCache, text string) (*twmb.Schema, error) {
	parsed, err := names.Parse(text, twmb.WithLaxNames(nil))
	var tree any
	if err == nil || json.Unmarshal([]byte(text), &tree) != nil {
		return parsed, err
	}
	dropDefaults(tree)
	bare, err := json.Marshal(tree)
	if err != nil {
		return nil, err
	}
	return names.Parse(string(bare), twmb.WithLaxNames(nil))
}

func dropDefaults(tree any) {
	switch tree := tree.(type) {
	case []any:
		for _, child := range tree {
			dropDefaults(child)
		}
	case map[string]any:
		delete(tree, "default")
		for _, child := range tree {
			dropDefaults(child)
		}
	}
}
