package event

import (
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// Field is a value that may be erased later: an entry of one of an event's
// maps, or its message.
type Field struct {
	// Prefix names the map and ends in a dot. It is empty for the message.
	Prefix string
	schemas.Attribute
}

// Path is the field's name, such as detail.email.
func (f Field) Path() string { return f.Prefix + f.Key }

// MessagePath is the path of an event's message.
const MessagePath = "message"

// Prefixes name an event's maps, in the order of Maps.
var Prefixes = [...]string{"source.sourceMetaAttributes.", "target.targetMetaAttributes.", "detail.", "extra."}

// Maps returns the event's four maps.
func (e *Event) Maps() [len(Prefixes)]schemas.Attributes {
	return [...]schemas.Attributes{e.Source.Meta, e.Target.Meta, e.Detail, e.Extra}
}

// Fields yields the erasable fields, in the order in which they are hashed.
func (e *Event) Fields(yield func(Field) bool) {
	for i, attributes := range e.Maps() {
		for _, a := range attributes {
			if !yield(Field{Prefixes[i], a}) {
				return
			}
		}
	}
	if e.Message != "" || slices.Contains(e.Redacted, MessagePath) {
		yield(Field{Attribute: schemas.Attribute{Key: MessagePath, Value: e.Message, Null: e.Message == ""}})
	}
}

// Set gives a field that the event has another value.
func (e *Event) Set(f Field) {
	if f.Prefix == "" {
		e.Message = f.Value
		return
	}
	attributes := e.Maps()[slices.Index(Prefixes[:], f.Prefix)]
	attributes[slices.IndexFunc(attributes, func(a schemas.Attribute) bool { return a.Key == f.Key })] = f.Attribute
}

// MaxIDBytes lets an id and a type fit one B-tree entry, compressible or not.
const MaxIDBytes = 1024

// NamesID reports whether a meta attribute's key, as the catalogue spells it,
// is that of an id. Such a value may be indexed.
func NamesID(key string) bool { return strings.HasSuffix(key, "_ID") }
