package processor

import (
	"context"
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// doubt is an objection that today's producers file has to a record of a refill.
type doubt struct {
	refusal        *schemas.Refusal
	acceptedBefore bool
}

var errSettled = errors.New("all doubts are settled")

// settleDoubts asks the events topic about those records, as their key may have
// been removed since. One that is there keeps its event, with the origin it had.
func (j *judge) settleDoubts(ctx context.Context, verdicts []event.Verdict) error {
	open, since := map[string][]*event.Verdict{}, time.Now()
	for i := range verdicts {
		if v := &verdicts[i]; v.Event != nil && j.doubts[v.At.RecordID].refusal != nil {
			open[v.Event.EventID] = append(open[v.Event.EventID], v)
			if v.Record.Timestamp.Before(since) {
				since = v.Record.Timestamp
			}
		}
	}
	if len(open) == 0 {
		return nil
	}
	err := topics.Scan(ctx, j.p.kafka, j.p.settings.Topics.Events, since.Add(-clockSlack), func(r *kgo.Record) error {
		doubted := open[string(r.Key)]
		if doubted == nil {
			return nil
		}
		var published schemas.AuditEventV1
		if err := j.p.decoder.Event(ctx, r, &published); err != nil {
			if _, foreign := errors.AsType[*schemas.Refusal](err); foreign {
				return nil
			}
			return err
		}
		for _, v := range doubted {
			if published.KafkaTopic == v.At.Topic && published.KafkaPartition == v.At.Partition && published.KafkaOffset == v.At.Offset {
				v.Event.Origin = published.Origin
				delete(j.doubts, v.At.RecordID)
			}
		}
		if delete(open, string(r.Key)); len(open) == 0 {
			return errSettled
		}
		return nil
	})
	if err != nil && !errors.Is(err, errSettled) {
		return err
	}
	for i := range verdicts {
		v := &verdicts[i]
		if d := j.doubts[v.At.RecordID]; d.refusal != nil && !d.acceptedBefore {
			v.Event, v.Refusal = nil, d.refusal
		}
	}
	return nil
}
