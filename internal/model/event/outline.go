package event

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/google/uuid"
)

// Outline is what the latest-by-target loop needs of a record on the events
// topic. It comes from the key and the headers, so nothing is decoded.
type Outline struct {
	ID uuid.UUID
	// Micros is the event time, in microseconds since 1970.
	Micros int64
	// Target is TARGETTYPE/targetId.
	Target string
	// Encoded is nil for a tombstone.
	Encoded []byte
}

// Compare orders events by time, and ties by id.
func (o *Outline) Compare(other *Outline) int {
	return cmp.Or(cmp.Compare(o.Micros, other.Micros), bytes.Compare(o.ID[:], other.ID[:]))
}

// Targets returns the types and the ids of the outlines' targets.
func Targets(outlines []Outline) (types, ids []string) {
	types, ids = make([]string, len(outlines)), make([]string, len(outlines))
	for i := range outlines {
		types[i], ids[i], _ = strings.Cut(outlines[i].Target, "/")
	}
	return types, ids
}
