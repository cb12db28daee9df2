package counts

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// Check counts the events again, and returns the months in which audit.counts differs. Counts that
// readers do not use yet are not checked. tx must keep one snapshot, and not have taken it yet.
func Check(ctx context.Context, tx pgx.Tx) (wrong []time.Time, err error) {
	// A month that is dropped after the snapshot was taken would keep its counts in it, and lose its events.
	if _, err := tx.Exec(ctx, `LOCK TABLE ONLY audit.events IN ACCESS SHARE MODE`); err != nil {
		return nil, err
	}
	var used bool
	if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.counting WHERE first_batch = 0 AND version = $1)`, version).Scan(&used); err != nil || !used {
		return nil, err
	}
	b := &balances{seed: maphash.MakeSeed(), byMonth: map[time.Time]uint64{}}
	if err := b.subtractStored(ctx, tx); err != nil {
		return nil, err
	}
	if _, err := tx.Exec(ctx, `SET LOCAL work_mem = '64MB'`); err != nil {
		return nil, err
	}
	for after := (*time.Time)(nil); ; {
		var next *time.Time
		if err := tx.QueryRow(ctx, `SELECT min(event_time) FROM audit.events WHERE event_time >= coalesce($1::timestamptz, '-infinity')`, after).Scan(&next); err != nil {
			return nil, err
		} else if next == nil {
			break
		}
		if err := b.addMonth(ctx, tx, month.start(*next)); err != nil {
			return nil, err
		}
		after = new(month.end(*next))
	}
	maps.DeleteFunc(b.byMonth, func(_ time.Time, sum uint64) bool { return sum == 0 })
	return slices.SortedFunc(maps.Keys(b.byMonth), time.Time.Compare), nil
}

// balances compares in little memory. What is counted adds its hash to its month's sum, and what is
// stored subtracts it. The seed is new for each check, so that no edits can be chosen to cancel out.
type balances struct {
	seed    maphash.Seed
	byMonth map[time.Time]uint64
}

func (b *balances) hash(at span, kind int32, t tally) uint64 {
	return maphash.Comparable(b.seed, [...]int64{int64(at.level), at.since, int64(kind), t.events, t.earliest, t.latest})
}

func (b *balances) subtractStored(ctx context.Context, tx pgx.Tx) error {
	var stored row
	rows, _ := tx.Query(ctx, `SELECT `+rowColumns+` FROM audit.counts`)
	_, err := pgx.ForEachRow(rows, stored.fields(), func() error {
		in := month.start(stored.since)
		for kind, t := range stored.tallies {
			b.byMonth[in] -= b.hash(stored.span(), kind, t)
		}
		if n := len(stored.kinds); len(stored.events) != n || len(stored.earliest) != n || len(stored.latest) != n {
			b.byMonth[in] -= b.hash(stored.span(), -1, tally{})
		}
		return nil
	})
	return err
}

// addMonth holds the cells of one day at a time.
func (b *balances) addMonth(ctx context.Context, tx pgx.Tx, start time.Time) error {
	counted := cells{}
	add := func(upTo level) {
		for at, tallies := range counted {
			if at.level <= upTo {
				for kind, t := range tallies {
					b.byMonth[start] += b.hash(at, kind, t)
				}
				delete(counted, at)
			}
		}
	}
	endDay := func() {
		for l := range month {
			counted.rollUp(l)
		}
		add(day)
	}
	dayEnd := start.UnixMicro()
	query := tallyQuery(`event_time >= $1 AND event_time < $2 AND batch_id NOT IN (SELECT batch_id FROM audit.uncounted)`) + ` ORDER BY earliest`
	err := eachTally(ctx, tx, query, []any{start, month.end(start)}, func(at span, kind int32, _ []*string, t tally) {
		if at.since >= dayEnd {
			endDay()
			dayEnd = day.end(time.UnixMicro(at.since)).UnixMicro()
		}
		counted.add(at, kind, t)
	})
	endDay()
	add(month)
	return err
}
