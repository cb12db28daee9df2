package reconcile

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

// repeat is a row that says that a record repeats an event. Such a record is on no output topic,
// so a made-up row would hide a command that was skipped. Only the input can confirm it.
type repeat struct {
	span   int
	offset int64
	event  uuid.UUID
}

// longestSkip is how many offsets between two repeats are cheaper to read than to seek past.
const longestSkip = 2000

// checkRepeats reads the records of the noted repeats again, and flags those that have another id
// than their row says. It then forgets them.
func (p *pass) checkRepeats(ctx context.Context) error {
	if len(p.repeats) == 0 {
		return nil
	}
	p.Meter.Step(p.label+"Checking the duplicates", 0)
	left := p.repeats
	p.repeats = p.repeats[:0]
	slices.SortFunc(left, func(a, b repeat) int { return cmp.Or(a.span-b.span, cmp.Compare(a.offset, b.offset)) })
	for len(left) > 0 {
		n := 1
		for n < len(left) && left[n].span == left[0].span && left[n].offset-left[n-1].offset <= longestSkip {
			n++
		}
		if err := p.checkRun(ctx, left[:n]); err != nil {
			return err
		}
		left = left[n:]
	}
	return nil
}

// checkRun checks repeats that lie close together in one partition.
func (p *pass) checkRun(ctx context.Context, run []repeat) error {
	s := p.spans[run[0].span]
	return p.read(ctx, s.Topic, s.Partition, run[0].offset, run[len(run)-1].offset+1, func(_, _ int64) {}, func(r *kgo.Record) error {
		i, found := slices.BinarySearchFunc(run, r.Offset, func(a repeat, offset int64) int { return cmp.Compare(a.offset, offset) })
		if !found {
			return nil
		}
		e, err := p.identify(ctx, s.Log, r)
		if err != nil || e.ID == uuid.Nil || e.ID == run[i].event {
			return err // a record that cannot be decoded today has no id to compare
		}
		mapped, err := p.wasMappedTo(ctx, e, r, run[i].event)
		if !mapped {
			s.at(r.Offset).add(contradicted)
		}
		return err
	})
}

// wasMappedTo reports whether other settings than today's could have given a command an event's
// id. A mapped id depends on the producers file and on the name of the idempotency header.
func (p *pass) wasMappedTo(ctx context.Context, e *event.Event, r *kgo.Record, id uuid.UUID) (mapped bool, err error) {
	byPlace := e.ID == p.byPartition[topicPartition{r.Topic, r.Partition}].At(r.Offset).RecordID
	given := []string{e.OriginalEventID}
	if byPlace {
		for _, h := range r.Headers {
			given = append(given, string(h.Value))
		}
	} else if e.OriginalEventID == "" {
		return false, nil
	}
	err = p.Store.View(ctx, "look for the event of a duplicate", func(tx pgx.Tx) error {
		var original *string
		var sameTime bool
		err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.event_ids WHERE event_id = $1 AND event_time = $2),
			(SELECT coalesce(original_event_id, '') FROM audit.events WHERE event_id = $1 AND event_time = $2 LIMIT 1)`, id, e.EventTime).Scan(&sameTime, &original)
		// Without a row, retention has dropped the event, or the duplicate is an orphan.
		mapped = sameTime && (original == nil || slices.Contains(given, cmp.Or(*original, id.String())))
		return err
	})
	return mapped, err
}
