package avro

import (
	"slices"
	"strconv"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// readFlat reads a whole payload of any type.
func (w *walker) readFlat(plan *node) (schemas.Attributes, error) {
	flat := &w.maps[mapExtra]
	if n := w.begin(plan); n.kind >= kindArray {
		if n.label != "" {
			w.noteBranch(n.label, flat)
		}
		w.flattenChildren(n, flat)
	} else {
		w.path = append(w.path, "value")
		w.flattenValue(n, flat)
	}
	if err := w.end(); err != nil {
		return nil, err
	}
	if err := sortUnique(*flat, ""); err != nil {
		return nil, err
	}
	escapeAttributes(*flat, "", nil)
	w.branches.merge(flat, w.branches.extra, "", nil)
	return slices.Clone(*flat), nil
}

// flatten reads a value that lies under name, below the current path.
func (w *walker) flatten(name string, n *node, out *schemas.Attributes) {
	w.path = append(w.path, name)
	w.flattenValue(w.begin(n), out)
	w.path = w.path[:len(w.path)-1]
}

func (w *walker) flattenValue(n *node, out *schemas.Attributes) {
	if n.label != "" {
		w.noteBranch(n.label, out, w.path...)
	}
	var entry schemas.Attribute
	switch before := len(*out); {
	case n.kind == kindNull:
		entry.Null = true
	case n.kind < kindArray:
		entry.Value = w.text(n)
	default:
		if w.flattenChildren(n, out); len(*out) > before {
			return
		}
		entry.Value = "{}"
		if n.kind == kindArray && (!n.entries || !w.inEntries) {
			entry.Value = "[]"
		}
	}
	// The key's size is checked before the key is built. One long name above many
	// values would otherwise be copied once for each of them.
	size := len(w.path) - 1 + len(entry.Value)
	for _, name := range w.path {
		size += len(name)
	}
	if w.spend(size) {
		entry.Key = strings.Join(w.path, ".")
		*out = append(*out, entry)
	}
}

func (w *walker) flattenChildren(n *node, out *schemas.Attributes) {
	w.descend()
	switch n.kind {
	case kindArray:
		if n.entries && w.inEntries {
			w.flattenEntries(n, out)
			break
		}
		for i := range w.items {
			w.flatten(strconv.Itoa(i), n.element, out)
		}
	case kindMap:
		for range w.items {
			w.flatten(w.string(), n.element, out)
		}
	default:
		for i := 0; i < len(n.fields) && w.refusal == nil; i++ {
			w.flatten(n.fields[i].name, n.fields[i].node, out)
		}
	}
	w.depth--
}

// sortUnique refuses a repeated key, since keeping either value would drop the
// other in silence.
func sortUnique(a schemas.Attributes, prefix string) error {
	if key, found := a.Sort(); found {
		return schemas.Refuse(schemas.ReasonDuplicateKey, "%s%s: two entries flatten to this key", prefix, clip(key))
	}
	return nil
}
