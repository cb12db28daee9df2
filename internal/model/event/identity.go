package event

import (
	"crypto/sha256"
	"encoding/binary"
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

// CheckID refuses a value that Postgres could not index.
func CheckID(path, value string) error {
	if len(value) > MaxIDBytes {
		return schemas.Refuse(schemas.ReasonIDTooLong, "%s: has %d bytes, and the limit is %d", path, len(value), MaxIDBytes)
	}
	return nil
}

// IdentifyCommand is Identify for a producer's record, whose service must be
// established. With no id of its own, it takes the idempotency header, or else
// the digest of its signature, if it has one.
func (e *Event) IdentifyCommand(at Coordinates, r *kgo.Record, idempotencyHeader, digest string) error {
	if len(r.Headers) > 0 && strings.TrimSpace(e.EventID) == "" {
		var escaped bool
		if e.EventID, escaped = avro.Escape(string(Header(r, idempotencyHeader))); escaped {
			e.Escaped = append(e.Escaped, "eventId")
			slices.Sort(e.Escaped)
		}
		if err := CheckID("header "+idempotencyHeader, e.EventID); err != nil {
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

// Fingerprint is a version byte and two hashes of what a producer said: one of
// all that can never be erased, and one of the values that can. A redaction
// zeroes the second, from which a value could be guessed.
type Fingerprint [1 + 2*fingerprintPart]byte

const (
	fingerprintVersion = 1
	fingerprintPart    = 12
)

// Matches reports whether a command with the fingerprint f repeats the event
// with the stored one.
func (f Fingerprint) Matches(stored Fingerprint) bool {
	if f == stored {
		return true
	}
	clear(f[1+fingerprintPart:])
	return f == stored
}

// FingerprintOf hashes the command's fields of e, and nothing that depends on
// when or how the command was read.
func FingerprintOf(e *schemas.AuditEventV1) Fingerprint {
	var fixedSpace, valueSpace [512]byte
	fixed := binary.BigEndian.AppendUint64(fixedSpace[:0], uint64(e.EventTime.UnixMicro()))
	for _, s := range [...]string{
		e.Source.Type, e.Source.ID, e.Action, e.Target.Type, e.Target.ID,
		e.Service, e.Outcome, e.ResultCode, e.TraceID, e.SpanID,
	} {
		fixed = appendText(fixed, s)
	}
	values := appendText(valueSpace[:0], e.Message)
	for _, attributes := range [...]schemas.Attributes{e.Source.Meta, e.Target.Meta, e.Detail, e.Extra} {
		fixed = binary.AppendUvarint(fixed, uint64(len(attributes)))
		for _, a := range attributes {
			fixed = appendText(fixed, a.Key)
			if a.Null {
				values = append(values, 0)
			} else {
				values = appendText(append(values, 1), a.Value)
			}
		}
	}
	for _, path := range e.Escaped {
		fixed = appendText(fixed, path)
	}
	fixedSum, valueSum := sha256.Sum256(fixed), sha256.Sum256(values)
	fingerprint := Fingerprint{fingerprintVersion}
	copy(fingerprint[1:], fixedSum[:fingerprintPart])
	copy(fingerprint[1+fingerprintPart:], valueSum[:])
	return fingerprint
}

func appendText(buf []byte, s string) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}
