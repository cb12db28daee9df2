package checker

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Read calls fn with each committed record that a topic now holds.
func Read(ctx context.Context, kafka []kgo.Opt, topic string, fn func(*kgo.Record) error) error {
	// The markers of transactions show that a partition's end has been reached.
	client, err := kgo.NewClient(append(slices.Clip(kafka),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords(),
		kgo.FetchMaxWait(100*time.Millisecond), kgo.ConsumeTopics(topic))...)
	if err != nil {
		return err
	}
	defer client.Close()
	starts, startErr := kadm.NewClient(client).ListStartOffsets(ctx, topic)
	ends, endErr := kadm.NewClient(client).ListEndOffsets(ctx, topic)
	if err := errors.Join(startErr, endErr, starts.Error(), ends.Error()); err != nil {
		return fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	unread := map[int32]int64{}
	for partition, end := range ends[topic] {
		if end.Offset > starts[topic][partition].Offset {
			unread[partition] = end.Offset
		}
	}
	for len(unread) > 0 {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return fmt.Errorf("read %s up to offsets %v: %w", topic, unread, err)
		}
		for r := range fetches.RecordsAll() {
			if r.Offset+1 >= unread[r.Partition] {
				delete(unread, r.Partition)
			}
			if r.Attrs.IsControl() {
				continue
			}
			if err := fn(r); err != nil {
				return err
			}
		}
	}
	return nil
}

// readTopic calls fn with each event of a topic, and reports what is none.
func (c *check) readTopic(ctx context.Context, topic string, fn func(*kgo.Record, *event)) error {
	return Read(ctx, c.Kafka, topic, func(r *kgo.Record) error {
		if len(r.Value) < 5 || r.Value[0] != 0 {
			c.Altered.add("%s has no Confluent framing", placeOf(r))
			return nil
		}
		schema, err := c.schema(ctx, int(binary.BigEndian.Uint32(r.Value[1:])))
		if err != nil {
			return err
		}
		var fields Map
		if rest, err := schema.Decode(r.Value[5:], &fields); err != nil || len(rest) > 0 {
			c.Altered.add("%s does not decode: %v, with %d bytes left", placeOf(r), err, len(rest))
			return nil
		}
		fn(r, eventOf(fields))
		return nil
	})
}

func (c *check) schema(ctx context.Context, id int) (*avro.Schema, error) {
	if c.schemas[id] == nil {
		registered, err := c.Registry.SchemaByID(ctx, id)
		if err == nil {
			c.schemas[id], err = avro.Parse(registered.Schema)
		}
		if err != nil {
			return nil, fmt.Errorf("get schema %d: %w", id, err)
		}
	}
	return c.schemas[id], nil
}

func placeOf(r *kgo.Record) Place { return Place{r.Topic, r.Partition, r.Offset} }

// field gives the zero value for null, and for another type, which then shows
// as a difference.
func field[T any](m Map, name string) T {
	value, _ := m[name].(T)
	return value
}

func eventOf(m Map) *event {
	text, source, target := field[string], field[Map](m, "source"), field[Map](m, "target")
	e := &event{
		id: text(m, "eventId"), ingested: field[time.Time](m, "ingestedAt"),
		schemaID: field[int64](m, "schemaId"), schemaGUID: text(m, "schemaGuid"),
		Place: Place{text(m, "kafkaTopic"), field[int32](m, "kafkaPartition"), field[int64](m, "kafkaOffset")},
		Content: Content{
			ID: text(m, "originalEventId"), Time: field[time.Time](m, "eventTime"), Action: text(m, "action"),
			SourceType: text(source, "sourceType"), SourceID: text(source, "sourceId"), SourceMeta: field[Map](source, "sourceMetaAttributes"),
			TargetType: text(target, "targetType"), TargetID: text(target, "targetId"), TargetMeta: field[Map](target, "targetMetaAttributes"),
			Detail: field[Map](m, "detail"), Extra: field[Map](m, "extra"),
			Service: text(m, "service"), Outcome: text(m, "outcome"), ResultCode: text(m, "resultCode"), Message: text(m, "message"),
			TraceID: text(m, "traceId"), SpanID: text(m, "spanId"), Category: text(m, "category"), Severity: text(m, "severity"),
		},
	}
	for _, path := range field[[]any](m, "escaped") {
		e.Escaped = append(e.Escaped, fmt.Sprint(path))
	}
	return e
}
