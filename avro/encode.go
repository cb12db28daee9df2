package avro

import (
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	hamba "github.com/hamba/avro/v2"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/schemas"
)

var commandSchema = sync.OnceValues(func() (hamba.Schema, error) {
	return hamba.ParseWithCache(schemas.CommandV1, "", &hamba.SchemaCache{})
})

// AppendCommand appends c to dst as Confluent-framed Avro.
func AppendCommand(dst []byte, schemaID int, c *schemas.CreateAuditLogCommandV1) ([]byte, error) {
	schema, err := commandSchema()
	if err != nil {
		return dst, fmt.Errorf("parse the command's schema: %w", err)
	}
	payload, err := hamba.Marshal(schema, c)
	if err != nil {
		return dst, fmt.Errorf("encode a command: %w", err)
	}
	return append(appendPrefix(dst, schemaID), payload...), nil
}

// The branches of every union in AuditEventV1, and an empty block, as encoded.
const (
	branchNull  = 0
	branchValue = 1 << 1
	endOfBlocks = 0
)

// AppendEvent appends e to dst as Confluent-framed Avro. Equal events give
// equal bytes.
func AppendEvent(dst []byte, schemaID int, e *schemas.AuditEventV1) []byte {
	var space [1024]byte // so that dst grows once, and by no more than it needs
	b := appendPrefix(space[:0], schemaID)
	for i := range column.All {
		c := &column.All[i]
		switch value := c.Of(e).(type) {
		case *string:
			if c.Nullable {
				b = appendOptional(b, *value)
			} else {
				b = appendString(b, *value)
			}
		case *schemas.Attributes:
			b = appendAttributes(b, *value)
		case *[]string:
			b = appendStrings(b, *value)
		case *time.Time:
			b = binary.AppendVarint(b, value.UnixMicro())
		case *bool:
			b = appendBoolean(b, *value)
		case *int32:
			b = binary.AppendVarint(b, int64(*value))
		case *int64:
			b = appendLong(b, *value, c.Nullable)
		}
	}
	return append(dst, b...)
}

// appendString relies on Avro's long being the varint of encoding/binary.
func appendString(b []byte, s string) []byte {
	return append(binary.AppendVarint(b, int64(len(s))), s...)
}

func appendLong(b []byte, n int64, nullable bool) []byte {
	switch {
	case !nullable:
		return binary.AppendVarint(b, n)
	case n == 0:
		return append(b, branchNull)
	}
	return binary.AppendVarint(append(b, branchValue), n)
}

func appendBoolean(b []byte, value bool) []byte {
	if value {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendOptional(b []byte, s string) []byte {
	if s == "" {
		return append(b, branchNull)
	}
	return appendString(append(b, branchValue), s)
}

func appendAttributes(b []byte, a schemas.Attributes) []byte {
	if len(a) > 0 {
		b = binary.AppendVarint(b, int64(len(a)))
	}
	for _, entry := range a {
		if b = appendString(b, entry.Key); entry.Null {
			b = append(b, branchNull)
		} else {
			b = appendString(append(b, branchValue), entry.Value)
		}
	}
	return append(b, endOfBlocks)
}

func appendStrings(b []byte, items []string) []byte {
	if len(items) > 0 {
		b = binary.AppendVarint(b, int64(len(items)))
	}
	for _, item := range items {
		b = appendString(b, item)
	}
	return append(b, endOfBlocks)
}
