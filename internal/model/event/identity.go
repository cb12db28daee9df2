package event

import (
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/schemas"
)

// idNamespace is part of the stored format: with another, a resent command
// would become a second event.
var idNamespace = uuid.MustParse("7d1c0c3e-5a0b-4c57-9f4e-6a3d2b8e1f90")

// derivedVersion is the UUID version of record ids and of mapped ids. Anyone can
// work those out, so a producer's id of this version is mapped too: otherwise it
// could take another service's id first.
const derivedVersion = 8

// uuidLength is that of the usual form. uuid.Parse takes others too.
const uuidLength = 36

// CheckID refuses a value that Postgres could not index. Escaped says that value is
// in escaped form, and so longer than what its producer sent.
func CheckID(path, value string, escaped bool) error {
	if len(value) <= MaxIDBytes {
		return nil
	}
	if sent, err := avro.Unescape(value); escaped && err == nil {
		return schemas.Refuse(schemas.ReasonIDTooLong, "%s: was sent with %d bytes, but escaping its NULs or invalid UTF-8 makes the escaped form %d, and the limit is %d",
			path, len(sent), len(value), MaxIDBytes)
	}
	return schemas.Refuse(schemas.ReasonIDTooLong, "%s: has %d bytes, and the limit is %d", path, len(value), MaxIDBytes)
}

// IdentifyCommand is Identify for a producer's record, whose service must be
// established. With no id of its own, it takes the idempotency header, or else
// the digest of its signature, if it has one.
func (e *Event) IdentifyCommand(at Coordinates, r *kgo.Record, idempotencyHeader, digest string) error {
	if len(r.Headers) > 0 && strings.TrimSpace(e.EventID) == "" {
		// The header is taken as it is, even in quotes: stored ids were derived from it so.
		var escaped bool
		if e.EventID, escaped = avro.Escape(string(Header(r, idempotencyHeader))); escaped {
			e.Escaped = append(e.Escaped, "eventId")
			slices.Sort(e.Escaped)
		}
		if err := CheckID("header "+idempotencyHeader, e.EventID, escaped); err != nil {
			return err
		}
	}
	// Anyone can send a signed record again, so its place cannot be its id.
	if digest != "" && strings.TrimSpace(e.EventID) == "" {
		e.EventID = "signature:" + digest
	}
	e.Identify(at)
	return nil
}

// Identify gives e its id from the one in e.EventID, which a producer chose or
// left blank, and notes where it was read.
func (e *Event) Identify(at Coordinates) {
	given := e.EventID
	parsed, err := uuid.Parse(given)
	isUUID := err == nil && len(given) == uuidLength
	switch {
	case strings.TrimSpace(given) == "":
		e.ID = at.RecordID
	case isUUID && parsed.Version() != derivedVersion:
		e.ID = parsed
	default:
		// Escaping has removed every NUL, so the parts cannot run together.
		name := e.Service + "\x00" + given
		if isUUID {
			name = e.Service + "\x00" + parsed.String()
		}
		if slices.Contains(e.Escaped, "eventId") {
			name += "\x00"
		}
		e.ID, e.OriginalEventID = uuid.NewHash(sha256.New(), idNamespace, []byte(name), derivedVersion), given
	}
	e.EventID = e.ID.String()
	e.KafkaTopic, e.KafkaPartition, e.KafkaOffset = at.Topic, at.Partition, at.Offset
}
