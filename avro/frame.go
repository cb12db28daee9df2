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

// schemaKey names a schema by id or, where that is zero, by GUID.
type schemaKey struct {
	id   int64
	guid uuid.UUID
}

func (k schemaKey) guidText() string {
	if k.id != 0 {
		return ""
	}
	return k.guid.String()
}

func (k schemaKey) String() string {
	if k.id != 0 {
		return "schema " + strconv.FormatInt(k.id, 10)
	}
	return "schema " + k.guid.String()
}

// unframe splits a record into its schema's key and its Avro payload. Where
// the header names the schema, the value has no prefix.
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
		return schemaKey{guid: uuid.UUID(b[1:17])}, b[17:], nil
	case b[0] == '{' || b[0] == '[':
		return refuse("looks like JSON; send Avro through a schema registry serializer")
	case b[0] > magicGUID:
		return refuse("does not start with a magic byte and a schema id; send Avro through a schema registry serializer")
	case b[0] == magicGUID || len(b) < 5:
		return refuse("is too short to hold a schema id")
	}
	id, rest := binary.BigEndian.Uint32(b[1:]), b[5:]
	// The registry's API counts ids from 1 in 31 bits, so four zero bytes can
	// only be the upper half of an 8-byte id, and both widths can share a topic.
	if id == 0 && len(rest) >= 4 {
		if !longIDs {
			return refuse("has schema id 0; if its writer uses Apicurio's 8-byte ids, set --registry-long-ids")
		}
		id, rest = binary.BigEndian.Uint32(rest), rest[4:]
	}
	// Asked for such an id, a registry may answer with something other than
	// "not found", which would pass for an outage and block the partition.
	if id == 0 || id > math.MaxInt32 {
		return schemaKey{}, nil, schemas.Refuse(schemas.ReasonUnknownSchema, "%s has schema id %d, which no registry gives out", what, id)
	}
	return schemaKey{id: int64(id)}, rest, nil
}

func appendPrefix(dst []byte, schemaID int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, magicID), uint32(schemaID)) //nolint:gosec // Ids have 31 bits.
}
