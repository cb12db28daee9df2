package avro

import (
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// An event's four maps.
const (
	mapSourceMeta = iota
	mapTargetMeta
	mapDetail
	mapExtra
	mapCount
)

var mapPrefixes = [mapCount]string{"source.sourceMetaAttributes.", "target.targetMetaAttributes.", "detail.", "extra."}

// readEvent reads a whole payload into e, as a command or as an event.
func (w *walker) readEvent(plan *node, as role, e *event) error {
	w.event = e
	w.readRecord(w.begin(plan), as, "")
	if err := w.end(); err != nil {
		return err
	}
	total := 0
	for _, entries := range w.maps {
		total += len(entries)
	}
	// The maps share one allocation, each capped so that appending copies it.
	all := make(schemas.Attributes, 0, total)
	for i, to := range [mapCount]*schemas.Attributes{&e.Source.Meta, &e.Target.Meta, &e.Detail, &e.Extra} {
		entries := w.maps[i]
		if len(entries) == 0 {
			continue
		}
		if err := sortUnique(entries, mapPrefixes[i]); err != nil {
			return err
		}
		if !w.ours {
			e.Escaped = escapeAttributes(entries, mapPrefixes[i], e.Escaped)
		}
		all = append(all, entries...)
		*to = slices.Clip(all[len(all)-len(entries):])
	}
	if !w.ours {
		e.Escaped = w.branches.merge(&e.Detail, w.branches.detail, mapPrefixes[mapDetail], e.Escaped)
		e.Escaped = w.branches.merge(&e.Extra, w.branches.extra, mapPrefixes[mapExtra], e.Escaped)
		slices.Sort(e.Escaped)
	}
	return nil
}

// readRecord reads the record under parent, which is empty for the outermost.
func (w *walker) readRecord(n *node, as role, parent string) {
	if n.kind != kindRecord {
		w.refuse(schemas.ReasonWrongRecord, "must be a record, but is of type %s", n.name)
	} else if n.lacks[as] != "" {
		w.refuse(schemas.ReasonWrongRecord, "its schema has no field %s%s", n.lacks[as], envelopeHint(n, as))
	} else if n.sharesRole[as] {
		w.noteBranch(n.label, &w.maps[mapExtra], strings.Fields(parent)...)
	}
	w.descend()
	for i := 0; i < len(n.fields) && w.refusal == nil; i++ {
		f := &n.fields[i]
		s := f.slots[as]
		if s == nil {
			w.readUnknownField(f, parent)
			continue
		}
		w.field = s.path
		if value := w.begin(f.node); value.kind != kindNull {
			if value.label != "" && value.scalar {
				w.noteBranch(value.label, &w.maps[mapExtra], s.path)
			}
			s.read(w, value)
		} else if s.required {
			w.refuse(schemas.ReasonInvalidField, "is required, but is null")
		}
	}
	w.depth--
}

// envelopeHint names the field of n that holds what n was expected to be, as a change
// event's "after" does.
func envelopeHint(n *node, as role) string {
	for _, f := range n.fields {
		if f.node.playsRole(as) || slices.ContainsFunc(f.node.branches, func(b *node) bool { return b.playsRole(as) }) {
			return "; it is an envelope, so send what its field " + clip(f.name) + " holds"
		}
	}
	return ""
}

// readUnknownField flattens a field that has no slot into extra. In auditsink's own
// output such a field comes from a later version, and is read and discarded.
func (w *walker) readUnknownField(f *field, parent string) {
	w.field = f.name
	if parent != "" {
		w.field = parent + "." + f.name
	}
	extra := &w.maps[mapExtra]
	before := len(*extra)
	w.flatten(w.field, f.node, extra)
	if w.ours {
		*extra = slices.Delete(*extra, before, len(*extra))
	}
}

func (w *walker) readList(n *node, list *[]string) {
	if n.kind != kindArray {
		w.wrongType(n, "an array")
		return
	}
	for range w.items {
		if path := w.text(w.begin(n.element)); w.spend(len(path)) {
			*list = append(*list, path)
		}
	}
}
