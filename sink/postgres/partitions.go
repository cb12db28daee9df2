package postgres

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/model/event"
)

const (
	secondsADay = 24 * 60 * 60
	// largeBatch is the fewest events from which a batch tells how busy their days are.
	largeBatch = 2000
)

// dayOf counts the days since 1970, in UTC.
func dayOf(t time.Time) int64 { return t.Truncate(secondsADay*time.Second).Unix() / secondsADay }

// ensurePartitions runs outside the batch's transaction, which would otherwise
// keep other writers from making partitions until it ends.
func (s *Store) ensurePartitions(ctx context.Context, verdicts []event.Verdict) error {
	large := len(verdicts) >= largeBatch
	var rate *batchRate
	var previous time.Time
	for i := range verdicts {
		e := verdicts[i].Event
		if e == nil || !previous.IsZero() && dayOf(e.EventTime) == dayOf(previous) {
			continue
		}
		previous = e.EventTime
		// A day is asked for again when the first large batch comes, as its partition may be too wide.
		if askedAsLarge, known := s.days.Load(dayOf(e.EventTime)); known && (!large || askedAsLarge.(bool)) {
			continue
		}
		if rate == nil {
			rate = rateOf(verdicts)
		}
		var bounds pgtype.Range[pgtype.Timestamptz]
		if err := s.pool.QueryRow(ctx, `SELECT audit.ensure_day($1, $2 * greatest(1, count(DISTINCT kafka_partition))) FROM audit.positions WHERE kafka_topic = $3`,
			e.EventTime, rate.at(e.EventTime), rate.topic).Scan(&bounds); err != nil {
			return err
		}
		s.days.Store(dayOf(e.EventTime), large)
		// The owner may have attached a partition of any width. Only whole days of it are noted, and a month's at most.
		const month = 31 * secondsADay * time.Second
		for day := e.EventTime.Add(-month).Truncate(secondsADay * time.Second); day.Before(e.EventTime.Add(month)); day = day.AddDate(0, 0, 1) {
			if !day.Before(bounds.Lower.Time) && !day.AddDate(0, 0, 1).After(bounds.Upper.Time) {
				s.days.LoadOrStore(dayOf(day), large && rate.eventsADay == 0)
			}
		}
	}
	return nil
}

// batchRate is how many events a day one partition of a topic has, from one time to another.
type batchRate struct {
	topic      string
	eventsADay int64
	from, to   int64
}

// rateOf goes by the input partition that has most of the batch, since a backlog's partitions are read
// in turns, and by the middle half of its events, so that a few late ones change nothing.
func rateOf(verdicts []event.Verdict) *batchRate {
	type input struct {
		topic     string
		partition int32
	}
	var largest input
	byInput, events := map[input][]int64{}, 0
	for i := range verdicts {
		if v := &verdicts[i]; v.Event != nil {
			from := input{v.At.Topic, v.At.Partition}
			if byInput[from] = append(byInput[from], v.Event.EventTime.Unix()); len(byInput[from]) > len(byInput[largest]) {
				largest = from
			}
			events++
		}
	}
	if events < largeBatch {
		return new(batchRate)
	}
	times := byInput[largest]
	slices.Sort(times)
	first, last := times[len(times)/4], times[len(times)*3/4]
	// A burst says nothing of the rest of its day, and other input partitions may be days ahead.
	const shortest, ahead = 15 * 60, 3 * secondsADay
	span := max(last-first, shortest)
	return &batchRate{largest.topic, max(1, int64(len(times)/2)*secondsADay/span), first - 2*span - ahead, last + 2*span + ahead}
}

func (r *batchRate) at(t time.Time) int64 {
	if t.Unix() < r.from || t.Unix() > r.to {
		return 0
	}
	return r.eventsADay
}

// SaveIndexedKeys replaces the attribute keys that partitions get indexes for.
func (s *Store) SaveIndexedKeys(ctx context.Context, keys []string) error {
	_, err := s.pool.Exec(ctx, `WITH unmarked AS (DELETE FROM audit.indexed_keys WHERE name <> ALL (coalesce($1::text[], '{}')))
		INSERT INTO audit.indexed_keys SELECT unnest($1::text[]) ON CONFLICT DO NOTHING`, keys)
	s.changes.announce()
	return s.fail("save the indexed keys", err)
}

// ExecAlone runs a statement that cannot be in a transaction, under the session's own settings.
func (s *Store) ExecAlone(ctx context.Context, operation, sql string) error {
	_, err := s.pool.connections.Exec(ctx, sql)
	return s.fail(operation, err)
}
