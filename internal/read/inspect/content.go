// Package inspect shows Kafka records to people, as JSON.
package inspect

import (
	"context"
	"errors"
	"unicode/utf8"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/schemas"
)

// Content is a record's key, headers and value. A key or header that is not
// text is escaped as event fields are.
type Content struct {
	Key     *string  `json:"key"`
	Headers []Header `json:"headers,omitempty"`
	// Value is the decoded value, or null.
	Value any `json:"value"`
	// A value that could not be decoded is given as text or as bytes, with the cause.
	Text        string `json:"valueText,omitempty"`
	Bytes       []byte `json:"valueBase64,omitempty"`
	Undecodable string `json:"undecodable,omitempty"`
}

// Header is one of a record's headers.
type Header struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

// command leaves the Kafka coordinates out of an event's JSON, because a command has none.
type command struct {
	schemas.AuditEventV1
	KafkaTopic     struct{} `json:"kafkaTopic,omitzero"`
	KafkaPartition struct{} `json:"kafkaPartition,omitzero"`
	KafkaOffset    struct{} `json:"kafkaOffset,omitzero"`
}

func escaped(b []byte) string {
	s, _ := avro.Escape(string(b))
	return s
}

func decoded(r *kgo.Record, value any) Content {
	c := Content{Value: value}
	if r.Key != nil {
		c.Key = new(escaped(r.Key))
	}
	for _, h := range r.Headers {
		c.Headers = append(c.Headers, Header{escaped([]byte(h.Key)), escaped(h.Value)})
	}
	return c
}

// Bytes shows a record whose value could not be decoded for the given cause.
func Bytes(r *kgo.Record, cause error) Content {
	c := decoded(r, nil)
	if cause != nil && r.Value != nil {
		c.Undecodable = cause.Error()
	}
	if len(r.Value) > 0 && r.Value[0] != 0 && utf8.Valid(r.Value) {
		c.Text = string(r.Value)
	} else {
		c.Bytes = r.Value
	}
	return c
}

// Command decodes a record as a command; failing that, as any Avro record; and failing
// that, it shows the bytes. It returns an error only if the registry is unavailable, and
// then returns the bytes too.
func Command(ctx context.Context, decoder *avro.Decoder, r *kgo.Record) (Content, error) {
	var c command
	err := decoder.Command(ctx, r, &c.AuditEventV1)
	if err == nil {
		return decoded(r, c), nil
	}
	if _, refused := errors.AsType[*schemas.Refusal](err); !refused {
		return Bytes(r, err), err
	}
	if flat, err := decoder.Flatten(ctx, r); err == nil {
		return decoded(r, flat), nil
	}
	return Bytes(r, err), nil
}

// eventOrCommand decodes a record as an event if it is one, and otherwise as Command does.
func eventOrCommand(ctx context.Context, decoder *avro.Decoder, r *kgo.Record) (Content, error) {
	e := new(schemas.AuditEventV1)
	if decoder.Event(ctx, r, e) == nil && !e.IngestedAt.IsZero() {
		return decoded(r, e), nil
	}
	return Command(ctx, decoder, r)
}
