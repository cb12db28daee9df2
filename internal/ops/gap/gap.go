// Package gap lets an operator accept that Kafka has lost input records, so that
// ingestion can go on without them. Each acceptance is itself an audit event.
package gap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Accept moves each input partition's position past its gap, and reports that on
// out. Without a reason it changes nothing: it lists the gaps, and fails if there
// are any.
//
// Each gap is accepted in one transaction with its event. After a failure, running
// it again finds only the gaps that are left.
func Accept(ctx context.Context, s *config.Settings, client *kgo.Client, store *postgres.Store, by event.Actor, reason string, out io.Writer) error {
	snapshot, err := position.Take(ctx, kadm.NewClient(client), store, s.Kafka.Group, s.Topics.Inputs())
	if err != nil {
		return err
	}
	gaps := snapshot.Gaps()
	if len(gaps) == 0 {
		_, _ = fmt.Fprintln(out, "There is no gap.")
		return nil
	}
	if reason == "" {
		for _, gap := range gaps {
			_, _ = fmt.Fprintln(out, gap)
		}
		return errors.New("nothing was accepted: to go on without these records, add --reason TEXT")
	}
	for _, gap := range gaps {
		record := acceptedEvent(gap, by, reason)
		if err := store.AcceptGap(ctx, gap, record); err != nil {
			return err
		}
		_, _ = fmt.Fprintf(out, "Accepted, as event %s: %s\n", record.EventID, gap)
	}
	return nil
}

// acceptedEvent returns the own event that records who accepted a gap, and why.
func acceptedEvent(gap position.Gap, by event.Actor, reason string) *schemas.AuditEventV1 {
	record := event.Own(by, "GAP_ACCEPTED", "KAFKA_PARTITION", gap.Log.String(), map[string]string{
		"reason":      reason,
		"topicId":     gap.TopicID.String(),
		"firstOffset": strconv.FormatInt(gap.From, 10),
		"lastOffset":  strconv.FormatInt(gap.To-1, 10),
		"truncated":   strconv.FormatBool(gap.Truncated),
	})
	record.Severity = "critical"
	return record
}
