package avro

import (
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

// The branches of every union in AuditEventV1.
const (
	branchNull  = 0
	branchValue = 1
)

var writers = sync.Pool{New: func() any { return hamba.NewWriter(nil, 1024) }}

// AppendEvent appends e to dst as Confluent-framed Avro. Equal events give
// equal bytes. The order of the writes is that of AuditEventV1.avsc.
func AppendEvent(dst []byte, schemaID int, e *schemas.AuditEventV1) []byte {
	w := writers.Get().(*hamba.Writer)
	defer writers.Put(w)
	w.Reset(nil)

	w.WriteString(e.EventID)
	w.WriteString(e.Source.Type)
	writeOptional(w, e.Source.ID)
	writeAttributes(w, e.Source.Meta)
	w.WriteString(e.Action)
	w.WriteString(e.Target.Type)
	writeOptional(w, e.Target.ID)
	writeAttributes(w, e.Target.Meta)
	w.WriteLong(e.EventTime.UnixMicro())
	writeAttributes(w, e.Detail)
	writeOptional(w, e.Service)
	writeOptional(w, e.Outcome)
	writeOptional(w, e.ResultCode)
	writeOptional(w, e.Message)
	writeOptional(w, e.TraceID)
	writeOptional(w, e.SpanID)
	writeAttributes(w, e.Extra)
	writeBlock(w, e.Escaped, w.WriteString)
	writeOptional(w, e.OriginalEventID)
	writeOptional(w, e.Category)
	writeOptional(w, e.Severity)
	w.WriteLong(e.IngestedAt.UnixMicro())
	w.WriteString(e.KafkaTopic)
	w.WriteInt(e.KafkaPartition)
	w.WriteLong(e.KafkaOffset)
	if writePresence(w, e.SchemaID != 0) {
		w.WriteLong(e.SchemaID)
	}
	writeOptional(w, e.SchemaGUID)
	w.WriteString(e.Origin)
	w.WriteBool(e.Corrected)
	writeBlock(w, e.Redacted, w.WriteString)
	w.WriteBool(e.Voided)

	return append(appendPrefix(dst, schemaID), w.Buffer()...)
}

func writePresence(w *hamba.Writer, present bool) bool {
	if present {
		w.WriteLong(branchValue)
	} else {
		w.WriteLong(branchNull)
	}
	return present
}

func writeOptional(w *hamba.Writer, s string) {
	if writePresence(w, s != "") {
		w.WriteString(s)
	}
}

func writeAttributes(w *hamba.Writer, a schemas.Attributes) {
	writeBlock(w, a, func(entry schemas.Attribute) {
		w.WriteString(entry.Key)
		if writePresence(w, !entry.Null) {
			w.WriteString(entry.Value)
		}
	})
}

func writeBlock[T any](w *hamba.Writer, items []T, write func(T)) {
	if len(items) > 0 {
		w.WriteLong(int64(len(items)))
		for _, item := range items {
			write(item)
		}
	}
	w.WriteLong(0)
}
