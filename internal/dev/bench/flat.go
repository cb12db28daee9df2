package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
)

// flatTopic holds an input's finished rows as flat Avro records, for the peer,
// which can neither build a row from a command nor store a nested record.
type flatTopic struct {
	name string
	// last is the key of each partition's last row.
	last map[int32]rowKey
}

type rowKey struct {
	id   uuid.UUID
	time time.Time
}

// flatType is how a column's values travel.
type flatType struct {
	schema any
	append func(dst, value []byte) []byte
}

// flatTypes has no bytea, which Debezium's unnest mode cannot bind.
var flatTypes = map[string]flatType{
	"text":    {"string", appendString},
	"boolean": {"boolean", func(dst, v []byte) []byte { return append(dst, v[0]) }},
	"integer": {"int", func(dst, v []byte) []byte { return binary.AppendVarint(dst, int64(int32(binary.BigEndian.Uint32(v)))) }},
	"bigint":  {"long", func(dst, v []byte) []byte { return binary.AppendVarint(dst, int64(binary.BigEndian.Uint64(v))) }},
	"uuid": {debezium("data.Uuid", "UUID"), func(dst, v []byte) []byte {
		return appendString(dst, []byte(uuid.UUID(v).String()))
	}},
	"jsonb": {debezium("data.Json", "JSONB"), func(dst, v []byte) []byte {
		return appendString(dst, v[1:]) // after the format's version
	}},
	"timestamp with time zone": {debezium("time.ZonedTimestamp", "TIMESTAMPTZ"), func(dst, v []byte) []byte {
		return appendString(dst, []byte(postgresTime(v).Format(time.RFC3339Nano)))
	}},
}

func debezium(name, columnType string) any {
	return map[string]any{
		"type": "string", "connect.name": "io.debezium." + name, "connect.version": 1,
		"connect.parameters": map[string]string{"__debezium.source.column.type": columnType},
	}
}

func appendString(dst, value []byte) []byte {
	return append(binary.AppendVarint(dst, int64(len(value))), value...)
}

func postgresTime(value []byte) time.Time {
	return time.UnixMicro(int64(binary.BigEndian.Uint64(value))).UTC().Add(time.Duration(946_684_800) * time.Second)
}

// flatSchema returns the schema, and the columns in it: those that hold a value
// in some row, and have a flatType.
func flatSchema(r *rows) (schema []byte, sent []int, err error) {
	used := make([]bool, len(r.columns))
	for values := range r.all() {
		for i, value := range values {
			used[i] = used[i] || value != nil
		}
	}
	var fields []any
	for i, c := range r.columns {
		switch flat, known := flatTypes[c.Type]; {
		case !used[i] || c.Type == "bytea":
		case !known:
			return nil, nil, fmt.Errorf("column %s has type %s: add that to flatTypes", c.Name, c.Type)
		default:
			fields, sent = append(fields, map[string]any{"name": c.Name, "type": []any{"null", flat.schema}, "default": nil}), append(sent, i)
		}
	}
	schema, err = json.Marshal(map[string]any{"type": "record", "name": "Row", "fields": fields})
	return schema, sent, err
}

func (b *bench) flatten(ctx context.Context, in *input) (*flatTopic, error) {
	if flat := b.peer.topics[in.topic]; flat != nil {
		return flat, nil
	}
	log.Printf("producing the %s load's rows, for the peer", in.topic)
	flat := &flatTopic{name: in.topic + "-flat", last: map[int32]rowKey{}}
	schema, sent, err := flatSchema(in.rows)
	if err != nil {
		return nil, err
	}
	id, err := register(ctx, b.peer.registry.URL(), flat.name+"-value", string(schema))
	if err != nil {
		return nil, err
	}
	if err := b.createTopic(ctx, flat.name); err != nil {
		return nil, err
	}
	at := map[string]int{}
	for i, c := range in.rows.columns {
		at[c.Name] = i
	}
	err = b.produce(ctx, func(yield func(*kgo.Record, error) bool) {
		const magic, nullBranch, valueBranch = 0, 0, 2
		for values := range in.rows.all() {
			value := binary.BigEndian.AppendUint32(append(make([]byte, 0, 768), magic), uint32(id))
			for _, i := range sent {
				if values[i] == nil {
					value = append(value, nullBranch)
				} else {
					value = flatTypes[in.rows.columns[i].Type].append(append(value, valueBranch), values[i])
				}
			}
			partition := int32(binary.BigEndian.Uint32(values[at["kafka_partition"]]))
			flat.last[partition] = rowKey{uuid.UUID(values[at["event_id"]]), postgresTime(values[at["event_time"]])}
			if !yield(&kgo.Record{Topic: flat.name, Partition: partition, Value: value}, nil) {
				return
			}
		}
	}, kgo.RecordPartitioner(kgo.ManualPartitioner()))
	if err != nil {
		return nil, err
	}
	b.peer.topics[in.topic] = flat
	return flat, nil
}
