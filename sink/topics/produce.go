package topics

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Produce writes the records and checks every result. Unlike the client's own
// ProduceSync, it gives up when ctx ends even with requests in flight.
func Produce(ctx context.Context, client *kgo.Client, records []*kgo.Record) error {
	results := make(chan error, len(records))
	report := func(r *kgo.Record, err error) {
		if err != nil {
			err = fmt.Errorf("produce to %s: %w", r.Topic, err)
		}
		results <- err
	}
	now := time.Now() // the client would read the clock for each
	for _, r := range records {
		r.Timestamp = now
		client.Produce(ctx, r, report)
	}
	if err := client.Flush(ctx); err != nil {
		return fmt.Errorf("produce: %w", err)
	}
	// Flush does not wait for a record that was refused before it was buffered.
	for range records {
		if err := <-results; err != nil {
			return err
		}
	}
	return nil
}
