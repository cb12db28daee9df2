// Package outbox moves the requests that commands leave in audit.outbox to the
// internal topic, from where they are ingested like any record.
package outbox

import (
	"context"
	"errors"
	"log/slog"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// Relay holds what moving the requests takes.
type Relay struct {
	Store    *postgres.Store
	Kafka    config.Kafka
	Internal topics.Internal
	Log      *slog.Logger
}

// Drain sends requests until none is due.
func (r *Relay) Drain(ctx context.Context) error {
	for {
		sent, err := r.Store.DrainOutbox(ctx, func(requests [][]byte) ([][]byte, error) { return r.send(ctx, requests) })
		if err != nil || sent == 0 {
			return err
		}
	}
}

// send produces the requests, and returns those that are too large for the
// topic. Such a request fails the others in its batch too, so it is found by halving.
func (r *Relay) send(ctx context.Context, requests [][]byte) (tooLarge [][]byte, err error) {
	records := make([]*kgo.Record, len(requests))
	for i, request := range requests {
		records[i] = r.Internal.Record(request)
	}
	var opts []kgo.Opt
	if len(records) == 1 {
		opts = append(opts, kgo.ProducerBatchMaxBytes(64<<20)) // so that the topic's limit decides
	}
	err = consumer.ProduceOnce(ctx, r.Kafka, records, opts...)
	if !errors.Is(err, kerr.MessageTooLarge) && !errors.Is(err, kerr.RecordListTooLarge) {
		return nil, err
	}
	if len(requests) == 1 {
		r.Log.Error("a request is too large for the internal topic, and waits in audit.outbox: raise the topic's max.message.bytes",
			"topic", r.Internal.Topic, "bytes", len(requests[0]))
		return [][]byte{requests[0]}, nil
	}
	first, err := r.send(ctx, requests[:len(requests)/2])
	if err != nil {
		return nil, err
	}
	second, err := r.send(ctx, requests[len(requests)/2:])
	return append(first, second...), err
}
