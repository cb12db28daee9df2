package avro

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/schemas"
)

const (
	magicID      = 0 // followed by a big-endian id
	magicGUID    = 1 // followed by 16 bytes
	schemaHeader = "__value_schema_id"
)

// keyKind says how a record names its schema. Apicurio counts its global ids and its
// content ids separately, so one number can stand for two schemas.
type keyKind uint8

const (
	byID     keyKind = iota // an id of the Confluent-compatible API
	byLongID                // an 8-byte id, of a kind that nobody has stated
	byGUID
	byGlobalID
	byContentID
	byPath // a content hash or an artifact's version, as a path in Apicurio's own API
)

// schemaKey names a schema. Its kind says which of the other fields is set.
type schemaKey struct {
	kind keyKind
	id   int64
	guid uuid.UUID
	path string
}

func (k schemaKey) as(kind keyKind) schemaKey { return schemaKey{kind: kind, id: k.id} }

// storedID is an event's SchemaID. A global id is left out, since whoever looked that
// number up in the Confluent-compatible API would get another schema.
func (k schemaKey) storedID() int64 {
	if k.kind == byGlobalID {
		return 0
	}
	return k.id
}

// guidText is an event's SchemaGUID, which names the schema where SchemaID cannot.
func (k schemaKey) guidText() string {
	switch k.kind {
	case byGUID:
		return k.guid.String()
	case byGlobalID, byPath:
		return "apicurio:" + k.apicurioPath()[1:]
	default:
		return ""
	}
}

func (k schemaKey) String() string {
	switch id := strconv.FormatInt(k.id, 10); k.kind {
	case byGUID:
		return "schema " + k.guid.String()
	case byGlobalID:
		return "the schema with global id " + id
	case byContentID:
		return "the schema with content id " + id
	case byPath:
		return "schema " + clip(k.path[1:])
	default:
		return "schema " + id
	}
}

// unframe splits a record in Confluent's framing into its schema's key and its Avro
// payload. Where the header names the schema, the value has no prefix.
func unframe(value []byte, headers []kgo.RecordHeader, longIDs bool) (schemaKey, []byte, error) {
	if len(value) == 0 {
		return schemaKey{}, nil, schemas.Refuse(schemas.ReasonEmptyValue, "the value is empty or null; a tombstone deletes nothing")
	}
	for _, header := range slices.Backward(headers) {
		if header.Key != schemaHeader || len(header.Value) == 0 {
			continue
		}
		const what = "the " + schemaHeader + " header"
		key, rest, err := readPrefix(what, header.Value, longIDs)
		if err == nil && len(rest) > 0 {
			err = schemas.Refuse(schemas.ReasonBadFraming, "%s has %d bytes after the schema's id", what, len(rest))
		}
		return key, value, err
	}
	return readPrefix("the value", value, longIDs)
}

func readPrefix(what string, b []byte, longIDs bool) (schemaKey, []byte, error) {
	refuse := func(cause string) (schemaKey, []byte, error) {
		return schemaKey{}, nil, schemas.Refuse(schemas.ReasonBadFraming, "%s %s", what, cause)
	}
	switch {
	case b[0] == magicGUID && len(b) >= 17:
		return schemaKey{kind: byGUID, guid: uuid.UUID(b[1:17])}, b[17:], nil
	case b[0] > magicGUID:
		return refuse("does not start with a magic byte and a schema id, and may be bare Avro; " + useSerializer)
	case b[0] == magicGUID || len(b) < 5:
		return refuse("is too short to hold a schema id")
	}
	kind, id, rest := byID, binary.BigEndian.Uint32(b[1:]), b[5:]
	// The registry's API counts ids from 1 in 31 bits, so four zero bytes can
	// only be the upper half of an 8-byte id, and both widths can share a topic.
	if id == 0 && len(rest) >= 4 {
		if !longIDs {
			return refuse("has schema id 0, or else one of Apicurio's 8-byte ids: " + useApicurioURL +
				"; --registry-long-ids alone serves only a registry with one kind of id")
		}
		kind, id, rest = byLongID, binary.BigEndian.Uint32(rest), rest[4:]
	}
	key, err := keyOfID(what, kind, uint64(id))
	return key, rest, err
}

// keyOfID refuses an id that no registry gives out. Asked for one, a registry may answer
// with something other than "not found", which would pass for an outage and block the
// partition.
func keyOfID(what string, kind keyKind, id uint64) (schemaKey, error) {
	if id == 0 || id > math.MaxInt32 {
		return schemaKey{}, schemas.Refuse(schemas.ReasonUnknownSchema, "%s has schema id %d, which no registry gives out", what, id)
	}
	return schemaKey{kind: kind, id: int64(id)}, nil
}

func appendPrefix(dst []byte, schemaID int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, magicID), uint32(schemaID)) //nolint:gosec // Ids have 31 bits.
}
