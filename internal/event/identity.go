package event

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/schemas"
)

// idNamespace is part of the stored format: with another, a resent command
// would become a second event.
var idNamespace = uuid.MustParse("7d1c0c3e-5a0b-4c57-9f4e-6a3d2b8e1f90")

// Identify gives e its id from the one in e.EventID, which a producer chose or
// left blank, and notes where it was read.
func (e *Event) Identify(at Coordinates) {
	given := e.EventID
	parsed, err := uuid.Parse(given)
	switch {
	case strings.TrimSpace(given) == "":
		e.ID = at.RecordID
	case err == nil && len(given) == len(parsed.String()):
		e.ID = parsed
	default:
		// Escaping has removed every NUL, so the parts cannot run together.
		name := e.Service + "\x00" + given
		if slices.Contains(e.Escaped, "eventId") {
			name += "\x00"
		}
		e.ID, e.OriginalEventID = uuid.NewSHA1(idNamespace, []byte(name)), given
	}
	e.EventID = e.ID.String()
	e.KafkaTopic, e.KafkaPartition, e.KafkaOffset = at.Topic, at.Partition, at.Offset
}

// Fingerprint is a version byte and a hash of what a producer said. Two
// commands with one id are the same event if their fingerprints are equal.
type Fingerprint [17]byte

const fingerprintVersion = 1

// FingerprintOf hashes the command's fields of e, and nothing that depends on
// when or how the command was read.
func FingerprintOf(e *schemas.AuditEventV1) Fingerprint {
	var space [1024]byte
	buf := binary.BigEndian.AppendUint64(space[:0], uint64(e.EventTime.UnixMicro()))
	for _, s := range [...]string{
		e.Source.Type, e.Source.ID, e.Action, e.Target.Type, e.Target.ID,
		e.Service, e.Outcome, e.ResultCode, e.Message, e.TraceID, e.SpanID,
	} {
		buf = appendText(buf, s)
	}
	for _, attributes := range [...]schemas.Attributes{e.Source.Meta, e.Target.Meta, e.Detail, e.Extra} {
		buf = binary.AppendUvarint(buf, uint64(len(attributes)))
		for _, a := range attributes {
			buf = appendText(buf, a.Key)
			if a.Null {
				buf = append(buf, 0)
			} else {
				buf = appendText(append(buf, 1), a.Value)
			}
		}
	}
	for _, path := range e.Escaped {
		buf = appendText(buf, path)
	}
	sum := sha256.Sum256(buf)
	fingerprint := Fingerprint{fingerprintVersion}
	copy(fingerprint[1:], sum[:])
	return fingerprint
}

func appendText(buf []byte, s string) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}
