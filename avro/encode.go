package avro

import (
	"encoding/binary"
	"fmt"
	"sync"

	hamba "github.com/hamba/avro/v2"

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
// equal bytes. The order of the writes is that of AuditEventV1.avsc.
func AppendEvent(dst []byte, schemaID int, e *schemas.AuditEventV1) []byte {
	var space [1024]byte // so that dst grows once, and by no more than it needs
	b := appendPrefix(space[:0], schemaID)
	b = appendString(b, e.EventID)
	b = appendString(b, e.Source.Type)
	b = appendOptional(b, e.Source.ID)
	b = appendAttributes(b, e.Source.Meta)
	b = appendString(b, e.Action)
	b = appendString(b, e.Target.Type)
	b = appendOptional(b, e.Target.ID)
	b = appendAttributes(b, e.Target.Meta)
	b = binary.AppendVarint(b, e.EventTime.UnixMicro())
	b = appendAttributes(b, e.Detail)
	b = appendOptional(b, e.Service)
	b = appendOptional(b, e.Outcome)
	b = appendOptional(b, e.ResultCode)
	b = appendOptional(b, e.Message)
	b = appendOptional(b, e.TraceID)
	b = appendOptional(b, e.SpanID)
	b = appendAttributes(b, e.Extra)
	b = appendStrings(b, e.Escaped)
	b = appendOptional(b, e.OriginalEventID)
	b = appendOptional(b, e.Category)
	b = appendOptional(b, e.Severity)
	b = binary.AppendVarint(b, e.IngestedAt.UnixMicro())
	b = appendString(b, e.KafkaTopic)
	b = binary.AppendVarint(b, int64(e.KafkaPartition))
	b = binary.AppendVarint(b, e.KafkaOffset)
	if e.SchemaID == 0 {
		b = append(b, branchNull)
	} else {
		b = binary.AppendVarint(append(b, branchValue), e.SchemaID)
	}
	b = appendOptional(b, e.SchemaGUID)
	b = appendString(b, e.Origin)
	b = appendBoolean(b, e.Corrected)
	b = appendStrings(b, e.Redacted)
	b = appendBoolean(b, e.Voided)
	return append(dst, b...)
}

// appendString relies on Avro's long being the varint of encoding/binary.
func appendString(b []byte, s string) []byte {
	return append(binary.AppendVarint(b, int64(len(s))), s...)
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
