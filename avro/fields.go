package avro

import (
	"slices"
	"strings"
	"time"

	twmb "github.com/twmb/avro"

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

// slot is a field that we know.
type slot struct {
	path     string
	required bool
	read     func(w *walker, n *node)
}

var commandSlots = []slot{
	required(recordSlot("source", asSource)),
	required(textSlot("action", func(e *event) *string { return &e.Action })),
	required(recordSlot("target", asTarget)),
	required(timeSlot("eventTime", func(e *event) *time.Time { return &e.EventTime })),
	mapSlot(mapDetail),
	textSlot("eventId", func(e *event) *string { return &e.EventID }),
	textSlot("service", func(e *event) *string { return &e.Service }),
	textSlot("outcome", func(e *event) *string { return &e.Outcome }),
	textSlot("resultCode", func(e *event) *string { return &e.ResultCode }),
	textSlot("message", func(e *event) *string { return &e.Message }),
	textSlot("traceId", func(e *event) *string { return &e.TraceID }),
	textSlot("spanId", func(e *event) *string { return &e.SpanID }),
}

var slotsByRole = [roleCount][]slot{
	asCommand: commandSlots,
	asSource: {
		required(textSlot("source.sourceType", func(e *event) *string { return &e.Source.Type })),
		textSlot("source.sourceId", func(e *event) *string { return &e.Source.ID }),
		mapSlot(mapSourceMeta),
	},
	asTarget: {
		required(textSlot("target.targetType", func(e *event) *string { return &e.Target.Type })),
		textSlot("target.targetId", func(e *event) *string { return &e.Target.ID }),
		mapSlot(mapTargetMeta),
	},
	asEvent: slices.Concat(commandSlots, []slot{
		mapSlot(mapExtra),
		listSlot("escaped", func(e *event) *[]string { return &e.Escaped }),
		textSlot("originalEventId", func(e *event) *string { return &e.OriginalEventID }),
		textSlot("category", func(e *event) *string { return &e.Category }),
		textSlot("severity", func(e *event) *string { return &e.Severity }),
		required(timeSlot("ingestedAt", func(e *event) *time.Time { return &e.IngestedAt })),
		required(textSlot("kafkaTopic", func(e *event) *string { return &e.KafkaTopic })),
		required(integerSlot("kafkaPartition", func(e *event, v int64) { e.KafkaPartition = int32(v) })), //nolint:gosec // We wrote an int.
		required(integerSlot("kafkaOffset", func(e *event, v int64) { e.KafkaOffset = v })),
		integerSlot("schemaId", func(e *event, v int64) { e.SchemaID = v }),
		textSlot("schemaGuid", func(e *event) *string { return &e.SchemaGUID }),
		textSlot("origin", func(e *event) *string { return &e.Origin }),
		booleanSlot("corrected", func(e *event) *bool { return &e.Corrected }),
		listSlot("redacted", func(e *event) *[]string { return &e.Redacted }),
		booleanSlot("voided", func(e *event) *bool { return &e.Voided }),
	}),
}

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
				record.lacks[role] = s.path
			}
		}
	}
}

func (s *slot) name() string { return s.path[strings.IndexByte(s.path, '.')+1:] }

func required(s slot) slot {
	s.required = true
	return s
}

func textSlot(path string, to func(*event) *string) slot {
	return slot{path: path, read: func(w *walker, n *node) {
		text := w.text(n)
		if w.spend(len(text)) && !w.ours && needsEscape(text) {
			text = escape(text)
			w.event.Escaped = append(w.event.Escaped, path)
		}
		*to(w.event) = text
	}}
}

func timeSlot(path string, to func(*event) *time.Time) slot {
	return slot{path: path, read: func(w *walker, n *node) { *to(w.event) = w.instant(n) }}
}

func integerSlot(path string, set func(*event, int64)) slot {
	return slot{path: path, read: func(w *walker, n *node) {
		if n.kind != kindInt && n.kind != kindLong {
			w.wrongType(n, "an integer")
		}
		set(w.event, w.long())
	}}
}

func booleanSlot(path string, to func(*event) *bool) slot {
	return slot{path: path, read: func(w *walker, n *node) { *to(w.event) = w.text(n) == "true" }}
}

func listSlot(path string, to func(*event) *[]string) slot {
	return slot{path: path, read: func(w *walker, n *node) { w.readList(n, to(w.event)) }}
}

func mapSlot(index int) slot {
	return slot{path: strings.TrimSuffix(mapPrefixes[index], "."), read: func(w *walker, n *node) {
		if n.kind != kindMap && n.kind != kindRecord {
			w.wrongType(n, "a map or a record")
			return
		}
		w.flattenChildren(n, &w.maps[index])
	}}
}

func recordSlot(path string, as role) slot {
	return slot{path: path, read: func(w *walker, n *node) { w.readRecord(n, as, path) }}
}
