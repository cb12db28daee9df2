package avro

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	twmb "github.com/twmb/avro"
)

const (
	// maxSchemaDepth is also the nesting at which Java's JSON parser gives up.
	maxSchemaDepth = 1000
	// maxPrecision is the most digits that twmb allows a decimal.
	maxPrecision = 1 << 16
	// nameMark starts what is added to a name to make twmb take it: an empty name, or
	// that of a type which is defined already.
	nameMark = "\x00auditsink\x00"
)

type jsonObject = map[string]any

// unmarked returns a name as its writer gave it.
func unmarked(name string) string {
	name, _, _ = strings.Cut(name, nameMark)
	return name
}

func markIfEmpty(name any) any {
	if name == "" {
		return nameMark
	}
	return name
}

// decodeJavaJSON reads the first JSON value of a text that may have comments.
func decodeJavaJSON(text string) (tree any, err error) {
	b := []byte(strings.TrimPrefix(text, "\ufeff"))
	blank := func(from int, end string) int {
		to := from + 2
		for ; to < len(b); to++ {
			if end == "" && (b[to] == '\n' || b[to] == '\r') {
				break
			}
			if end != "" && to > from+2 && string(b[to-1:to+1]) == end {
				to++
				break
			}
		}
		copy(b[from:], strings.Repeat(" ", to-from))
		return to - 1
	}
	for i, quoted := 0, false; i < len(b); i++ {
		switch next := string(b[i:min(i+2, len(b))]); {
		case quoted && b[i] == '\\':
			i++
		case b[i] == '"':
			quoted = !quoted
		case !quoted && next == "//":
			i = blank(i, "")
		case !quoted && next == "/*":
			i = blank(i, "*/")
		}
	}
	decoder := json.NewDecoder(strings.NewReader(string(b)))
	decoder.UseNumber()
	if err := decoder.Decode(&tree); err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	return tree, nil
}

// normaliser rewrites a schema with only what decides how its values are read. Java
// overlooks much else that twmb refuses: a null namespace, an invalid decimal, or a
// type that is defined twice alike. What it cannot make sense of it leaves for twmb
// to refuse.
type normaliser struct {
	// names maps the full name of each type that the text defines to the name that it
	// is to have. A pass fills it, so the second one can resolve forward references.
	names map[string]string
	// defined holds the definitions of this pass, and nil for one that has not ended.
	defined map[string]jsonObject
	rename  func(full string) string
	// resolved is set in the second pass.
	resolved bool
	err      error
}

func normalise(tree any, rename func(full string) string) (string, error) {
	n := normaliser{names: map[string]string{}, rename: rename}
	var out any
	for pass := range 2 {
		n.defined, n.resolved = map[string]jsonObject{}, pass > 0
		out = n.schema(tree, "", 0)
	}
	if n.err != nil {
		return "", n.err
	}
	text, err := json.Marshal(out)
	return string(text), err
}

func (n *normaliser) schema(tree any, namespace string, depth int) any {
	if depth > maxSchemaDepth {
		n.err = fmt.Errorf("it is nested more than %d levels deep", maxSchemaDepth)
	}
	if n.err != nil {
		return nil
	}
	switch s := tree.(type) {
	case string:
		return n.reference(s, namespace)
	case []any:
		branches := make([]any, len(s))
		for i := range s {
			branches[i] = n.schema(s[i], namespace, depth+1)
		}
		return branches
	case jsonObject:
		name, isText := s["type"].(string)
		switch k, builtIn := kinds[name]; {
		case !isText:
			return s
		case !builtIn, k == kindUnion:
			return n.reference(name, namespace)
		case k == kindArray:
			return jsonObject{"type": name, "items": n.schema(s["items"], namespace, depth+1)}
		case k == kindMap:
			return jsonObject{"type": name, "values": n.schema(s["values"], namespace, depth+1)}
		case k == kindRecord, k == kindEnum, k == kindFixed:
			return n.definition(s, k, namespace, depth)
		}
		return withLogicalType(jsonObject{"type": name}, s, name)
	}
	return tree
}

// reference looks a name up in its namespace, and then in none.
func (n *normaliser) reference(name, namespace string) string {
	if k, builtIn := kinds[name]; builtIn && k <= kindBytes {
		return name
	}
	for _, full := range []string{qualify(name, namespace), name} {
		if known, ok := n.names[full]; ok {
			return absolute(known)
		}
	}
	return name
}

// absolute spells a full name so that it means the same in every namespace.
func absolute(full string) string {
	if strings.Contains(full, ".") {
		return full
	}
	return "." + full
}

func (n *normaliser) definition(s jsonObject, k kind, namespace string, depth int) any {
	name, isText := s["name"].(string)
	if !isText {
		return s
	}
	if own, ok := s["namespace"].(string); ok {
		namespace = own
	}
	full := qualify(name, namespace)
	namespace = namespaceOf(full)
	if _, known := n.names[full]; !known {
		n.names[full] = n.rename(full)
	}
	first, again := n.defined[full]
	if !again {
		n.defined[full] = nil
	}

	out := jsonObject{"type": s["type"], "name": n.names[full], "namespace": namespace}
	switch k {
	case kindEnum:
		out["symbols"] = s["symbols"]
		if symbols, ok := s["symbols"].([]any); ok {
			symbols = slices.Clone(symbols)
			for i := range symbols {
				symbols[i] = markIfEmpty(symbols[i])
			}
			out["symbols"] = symbols
		}
	case kindFixed:
		out["size"] = s["size"]
		withLogicalType(out, s, "fixed")
	default:
		out["type"], out["fields"] = "record", n.fields(s["fields"], namespace, depth)
	}
	if !again {
		n.defined[full] = out
		return out
	}
	if n.err == nil && n.resolved && !reflect.DeepEqual(outline(first, true), outline(out, true)) {
		n.err = fmt.Errorf("type %s is defined twice, in different ways", full)
	}
	return absolute(n.names[full])
}

func (n *normaliser) fields(tree any, namespace string, depth int) any {
	fields, ok := tree.([]any)
	if !ok {
		return tree
	}
	fields = slices.Clone(fields)
	// An alias that is already a name or an alias is never used to match a field.
	taken := map[string]bool{"": true}
	for i := range fields {
		f, _ := fields[i].(jsonObject)
		name, _ := f["name"].(string)
		taken[name] = true
	}
	for i := range fields {
		f, ok := fields[i].(jsonObject)
		if !ok {
			continue
		}
		out := jsonObject{"name": markIfEmpty(f["name"]), "type": n.schema(f["type"], namespace, depth+1)}
		if aliases, ok := f["aliases"].([]any); ok {
			out["aliases"] = slices.DeleteFunc(slices.Clone(aliases), func(alias any) bool {
				name, _ := alias.(string)
				useless := taken[name]
				taken[name] = true
				return useless
			})
		}
		// twmb applies a field's logical type to its first type that is not null.
		types, isUnion := f["type"].([]any)
		if !isUnion {
			types = []any{f["type"]}
		}
		if at := slices.IndexFunc(types, func(t any) bool { return t != "null" }); at >= 0 {
			base := types[at]
			if inner, ok := base.(jsonObject); ok && inner["logicalType"] == nil {
				base = inner["type"]
			}
			if name, ok := base.(string); ok && name != "fixed" {
				withLogicalType(out, f, name)
			}
		}
		fields[i] = out
	}
	return fields
}

// withLogicalType copies the logical type of from, if it is valid for the type base.
func withLogicalType(to, from jsonObject, base string) jsonObject {
	integer := func(key string) int {
		value, given := from[key]
		number, _ := value.(json.Number)
		v, err := number.Int64()
		if given && (err != nil || int64(int32(v)) != v) { //nolint:gosec // This is the check that it fits.
			return -1
		}
		return int(v)
	}
	s := twmb.SchemaNode{Type: base, Size: integer("size")}
	if s.LogicalType, _ = from["logicalType"].(string); s.LogicalType == "decimal" {
		s.Precision, s.Scale = min(integer("precision"), maxPrecision), integer("scale")
	}
	if s.OkLogicalType() {
		if to["logicalType"] = s.LogicalType; s.LogicalType == "decimal" {
			to["precision"], to["scale"] = s.Precision, s.Scale
		}
	}
	return to
}

// outline returns a normalised definition without its aliases, and with only the names
// of the named types inside it, which the first of two definitions may spell out.
func outline(tree any, outermost bool) any {
	switch s := tree.(type) {
	case []any:
		out := make([]any, len(s))
		for i := range s {
			out[i] = outline(s[i], false)
		}
		return out
	case jsonObject:
		if name, ok := s["name"].(string); ok && s["namespace"] != nil && !outermost {
			return absolute(name)
		}
		if primitive, ok := s["type"].(string); ok && len(s) == 1 {
			return primitive
		}
		out := jsonObject{}
		for key, value := range s {
			if key != "aliases" {
				out[key] = outline(value, false)
			}
		}
		return out
	}
	return tree
}
