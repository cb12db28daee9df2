package avro

import (
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// holdsEntries reports whether n is a map as Kafka Connect and ksqlDB write one whose
// keys are optional or not strings: an array of records of a scalar key and a value.
func holdsEntries(n *node) bool {
	if n.kind != kindArray {
		return false
	}
	items := notNull(n.element)
	if len(items) != 1 || len(items[0].fields) != 2 {
		return false
	}
	key, value := items[0].fields[0], items[0].fields[1]
	return strings.EqualFold(key.name, "key") && strings.EqualFold(value.name, "value") && key.node.scalar
}

// notNull returns the types other than null that a value of n can have.
func notNull(n *node) []*node {
	if n.kind != kindUnion {
		return []*node{n}
	}
	return slices.DeleteFunc(slices.Clone(n.branches), func(b *node) bool { return b.kind == kindNull })
}

// flattenEntries reads the items of an array that holds entries, as a map.
func (w *walker) flattenEntries(n *node, out *schemas.Attributes) {
	for range w.items {
		entry := w.begin(n.element)
		if entry.kind == kindNull {
			continue
		}
		w.entries-- // As in a map, only the value counts, once it is begun.
		key := "null"
		if k := w.begin(entry.fields[0].node); k.kind != kindNull {
			key = w.text(k)
		}
		w.entries--
		w.flatten(key, entry.fields[1].node, out)
	}
}
