package avro

import (
	"slices"
	"strings"
	"time"

	twmb "github.com/twmb/avro"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/schemas"
)

type event = schemas.AuditEventV1

// role is what a record is read as. One named type may play several.
type role uint8

const (
	asCommand role = iota
	asEvent
	asSource
	asTarget
	roleCount
)

// slot is a field of ours, which a field of the writer's schema may fill.
type slot struct {
	path     string
	required bool
	read     func(w *walker, n *node)
}

// requiredPaths are the fields without which a record is refused.
var requiredPaths = []string{
	"source", "source.sourceType", "action", "target", "target.targetType", "eventTime",
	"ingestedAt", "kafkaTopic", "kafkaPartition", "kafkaOffset",
}

var slotsByRole = func() (slots [roleCount][]slot) {
	slots[asCommand] = []slot{
		recordSlot("source", asSource), columnSlot(column.Named("action")), recordSlot("target", asTarget),
		columnSlot(column.Named("eventTime")), columnSlot(column.Named("detail")),
	}
	for i := range column.All {
		switch c := &column.All[i]; {
		case strings.HasPrefix(c.Path, "source."):
			slots[asSource] = append(slots[asSource], columnSlot(c))
		case strings.HasPrefix(c.Path, "target."):
			slots[asTarget] = append(slots[asTarget], columnSlot(c))
		case c.InCommand != nil:
			slots[asCommand] = append(slots[asCommand], columnSlot(c))
		case !slices.ContainsFunc(slots[asCommand], func(s slot) bool { return s.path == c.Path }):
			slots[asEvent] = append(slots[asEvent], columnSlot(c))
		}
	}
	slots[asEvent] = slices.Concat(slots[asCommand], slots[asEvent])
	return slots
}()

// bind matches a record's fields to the slots of each role: by name, and
// failing that by an alias of a field that has no slot yet.
func bind(record *node, fields []twmb.SchemaField) {
	for role, slots := range slotsByRole {
		var unnamed []*slot
		for i := range slots {
			s := &slots[i]
			if at := slices.IndexFunc(fields, func(f twmb.SchemaField) bool { return f.Name == s.name() }); at >= 0 {
				record.fields[at].slots[role] = s
			} else {
				unnamed = append(unnamed, s)
			}
		}
	aliases:
		for _, s := range unnamed {
			for at, f := range fields {
				if record.fields[at].slots[role] == nil && slices.Contains(f.Aliases, s.name()) {
					record.fields[at].slots[role] = s
					continue aliases
				}
			}
			if s.required && record.lacks[role] == "" {
				record.lacks[role] = describeMissing(s, fields)
			}
		}
	}
}

// describeMissing names a required field, and the writer's spelling of it if there is one.
func describeMissing(s *slot, fields []twmb.SchemaField) string {
	for _, f := range fields {
		if column.SpeltAlike(f.Name, s.name()) {
			return s.path + ", but has " + clip(f.Name) + ": spell it " + s.name() + ", or give it that alias"
		}
	}
	return s.path
}

func (s *slot) name() string { return s.path[strings.IndexByte(s.path, '.')+1:] }

func newSlot(path string, read func(*walker, *node)) slot {
	return slot{path: path, required: slices.Contains(requiredPaths, path), read: read}
}

func recordSlot(path string, as role) slot {
	return newSlot(path, func(w *walker, n *node) { w.readRecord(n, as, path) })
}

func columnSlot(c *column.Column) slot {
	mapIndex := slices.Index(mapPrefixes[:], c.Path+".")
	return newSlot(c.Path, func(w *walker, n *node) {
		switch into := c.Of(w.event).(type) {
		case *string:
			*into = w.readText(n, c.Path)
		case *schemas.Attributes:
			w.readMap(n, mapIndex)
		case *[]string:
			w.readList(n, into)
		case *time.Time:
			*into = w.instant(n)
		case *bool:
			*into = w.text(n) == "true"
		case *int32:
			*into = int32(w.readInteger(n))
		case *int64:
			*into = w.readInteger(n)
		}
	})
}

// readText escapes a producer's text if Postgres could not store it, and notes that in the event.
func (w *walker) readText(n *node, path string) string {
	text := w.text(n)
	if w.spend(len(text)) && !w.ours && needsEscape(text) {
		text = escape(text)
		w.event.Escaped = append(w.event.Escaped, path)
	}
	return text
}

func (w *walker) readInteger(n *node) int64 {
	if n.kind != kindInt && n.kind != kindLong {
		w.wrongType(n, "an integer")
	}
	return w.long()
}

func (w *walker) readMap(n *node, index int) {
	if n.kind != kindMap && n.kind != kindRecord && !n.entries {
		w.wrongType(n, "a map, a record, or an array of records of key and value")
		return
	}
	if n.label != "" {
		w.noteBranch(n.label, &w.maps[index])
	}
	w.inEntries = n.entries
	w.flattenChildren(n, &w.maps[index])
	w.inEntries = false
}
