package rig

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/schemas"
)

var commandSchema = schemas.CommandV1

// Record is something to send, and what should become of it.
type Record struct {
	// Topic is the first command topic if empty. With no Partition, they take turns.
	Topic      string
	Partition  *int32
	Key, Value []byte
	Headers    []kgo.RecordHeader
	Want       checker.Want
}

// On pins the record to a partition.
func (r Record) On(partition int32) Record {
	r.Partition = &partition
	return r
}

// Header adds a header.
func (r Record) Header(key, value string) Record {
	r.Headers = append(slices.Clip(r.Headers), kgo.RecordHeader{Key: key, Value: []byte(value)})
	return r
}

// Signed adds a producer's signature. It follows the manual, and shares no code
// with the product.
func (r Record) Signed(key ed25519.PrivateKey) Record {
	headers := map[string][]byte{}
	for _, header := range r.Headers {
		headers[header.Key] = header.Value
	}
	message := []byte("auditsink command v1\n")
	for _, part := range [][]byte{headers["__value_schema_id"], headers["idempotency-key"], headers["traceparent"], r.Value} {
		message = append(binary.BigEndian.AppendUint32(message, uint32(len(part))), part...)
	}
	return r.Header("auditsink-signature", base64.StdEncoding.EncodeToString(ed25519.Sign(key, message)))
}

// Refused expects a dead letter whose message holds mentions.
func (r Record) Refused(reason, mentions string) Record {
	r.Want.Reason, r.Want.Mentions = reason, mentions
	return r
}

// Becomes expects an event with this content.
func (r Record) Becomes(c checker.Content) Record {
	r.Want.Event = &c
	return r
}

// Send produces the records, adds them to Input, and returns their places.
func (d *Deployment) Send(records ...Record) []checker.Place {
	d.t.Helper()
	return d.SendWith(d.Client, records...)
}

// SendWith is Send through a client from NewClient, such as a transactional one.
func (d *Deployment) SendWith(client *kgo.Client, records ...Record) []checker.Place {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(d.t.Context(), d.Config.Patience)
	defer cancel()
	places := make([]checker.Place, len(records))
	d.Must(d.produce(ctx, client, slices.Values(records), func(i int, r *kgo.Record) {
		places[i] = checker.Place{Topic: r.Topic, Partition: r.Partition, Offset: r.Offset}
	}))
	return places
}

// Stream is Send for long runs. It may be called from any goroutine.
func (d *Deployment) Stream(ctx context.Context, records iter.Seq[Record]) error {
	return d.produce(ctx, d.Client, records, func(int, *kgo.Record) {})
}

func (d *Deployment) produce(ctx context.Context, client *kgo.Client, records iter.Seq[Record], acknowledged func(int, *kgo.Record)) error {
	var pending sync.WaitGroup
	var failure error // the client calls promises one at a time
	n := 0
	for r := range records {
		record := &kgo.Record{Topic: cmp.Or(r.Topic, d.Commands[0]), Key: r.Key, Value: r.Value, Headers: r.Headers}
		record.Partition = *cmp.Or(r.Partition, new(d.turn.Add(1)%d.Config.Partitions))
		i := n
		n++
		pending.Add(1)
		client.Produce(ctx, record, func(record *kgo.Record, err error) {
			defer pending.Done()
			if failure = cmp.Or(failure, err); err == nil {
				d.Input.Add(record, r.Want)
				acknowledged(i, record)
			}
		})
	}
	if err := client.Flush(ctx); err != nil {
		return err
	}
	pending.Wait()
	return failure
}

// Writer encodes records with a registered schema.
type Writer struct {
	ID     int
	d      *Deployment
	schema *avro.Schema
}

// Register adds an Avro schema that has no references to the registry.
func (d *Deployment) Register(subject, schema string) *Writer {
	d.t.Helper()
	parsed, err := avro.Parse(schema)
	d.Must(err)
	id, _, err := d.Registry.RegisterSchema(subject, sr.Schema{Schema: schema})
	d.Must(err)
	return &Writer{ID: id, d: d, schema: parsed}
}

// Frame puts Confluent's prefix before a payload.
func Frame(schemaID int, payload []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(schemaID)), payload...)
}

// Record encodes a value. What should become of it is still to be said.
func (w *Writer) Record(value checker.Map) Record {
	payload, err := w.schema.Encode(value)
	w.d.Must(err)
	return Record{Value: Frame(w.ID, payload)}
}

// Command returns the CreateAuditLogCommandV1 that should become c.
func (d *Deployment) Command(c checker.Content) Record {
	return d.commands.Record(Fields(c)).Becomes(c)
}

// Fields returns c as the fields of a CreateAuditLogCommandV1.
func Fields(c checker.Content) checker.Map {
	optional := func(s string) any {
		if s == "" {
			return nil
		}
		return s
	}
	return checker.Map{
		"source": checker.Map{"sourceType": c.SourceType, "sourceId": optional(c.SourceID), "sourceMetaAttributes": c.SourceMeta},
		"target": checker.Map{"targetType": c.TargetType, "targetId": optional(c.TargetID), "targetMetaAttributes": c.TargetMeta},
		"action": c.Action, "eventTime": c.Time, "detail": c.Detail, "eventId": optional(c.ID),
		"service": optional(c.Service), "outcome": optional(c.Outcome), "resultCode": optional(c.ResultCode),
		"message": optional(c.Message), "traceId": optional(c.TraceID), "spanId": optional(c.SpanID),
	}
}

// Viewed returns a new event that the bank catalogue accepts: a customer has
// just viewed an account.
func Viewed(account string) checker.Content {
	return checker.Content{
		ID: uuid.NewString(), Time: time.Now().UTC().Truncate(time.Millisecond),
		SourceType: "CUSTOMER", SourceID: "cust-1", Action: "VIEWED", TargetType: "ACCOUNT", TargetID: account,
		Category: "access", Severity: "info",
	}
}
