package wordindex

import (
	"context"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/follow"
)

// Check finds the keys of all indexed events again, and returns the months in which the index has
// fewer, more or other ones. An index that searches do not use is not checked. tx must keep one snapshot,
// and must not have taken it yet.
func Check(ctx context.Context, tx pgx.Tx) (wrong []time.Time, err error) {
	// A month that is dropped after the snapshot was taken would keep its segments in it, and lose its events.
	if _, err := tx.Exec(ctx, `LOCK TABLE ONLY audit.events IN ACCESS SHARE MODE`); err != nil {
		return nil, err
	}
	place, segments, err := readIndex(ctx, tx)
	if err != nil || len(segments) == 0 {
		return nil, err
	}
	b := &balances{seed: maphash.MakeSeed(), byMonth: map[time.Time]uint64{}}
	if b.amended, err = queryTimes(ctx, tx, amendedTimes); err != nil {
		return nil, err
	}
	for _, s := range segments {
		if err := b.subtractSegment(ctx, tx, s); errors.Is(err, errDamaged) {
			b.byMonth[monthOf(s.Earliest.UnixMicro())] += maphash.Comparable(b.seed, s.ID)
		} else if err != nil {
			return nil, err
		}
	}
	if err := eachEvent(ctx, tx, follow.PlaceOfEvent+` <= $1`, []any{place}, func(e keyedEvent) error {
		var sum uint64
		slices.Sort(e.keys)
		for _, key := range slices.Compact(e.keys) {
			sum += maphash.Comparable(b.seed, key)
		}
		b.byMonth[monthOf(e.time)] += b.hash(e.time, sum)
		return nil
	}); err != nil {
		return nil, err
	}
	maps.DeleteFunc(b.byMonth, func(_ time.Time, sum uint64) bool { return sum == 0 })
	return slices.SortedFunc(maps.Keys(b.byMonth), time.Time.Compare), nil
}

// balances compares in little memory, as the check of the counts does. Each event adds a hash of its
// time and all its keys to its month's sum, and each event of a segment subtracts it.
type balances struct {
	seed    maphash.Seed
	byMonth map[time.Time]uint64
	// amended are left out, since searches read the events of those times whatever the index says.
	amended []int64
}

// hash takes the sum of the hashes of an event's keys.
func (b *balances) hash(at int64, keys uint64) uint64 {
	if _, amended := slices.BinarySearch(b.amended, at); amended || keys == 0 {
		return 0
	}
	return maphash.Comparable(b.seed, [2]uint64{uint64(at), keys})
}

// subtractSegment also checks the bounds by which searches and retention find a segment and its shards.
func (b *balances) subtractSegment(ctx context.Context, tx pgx.Tx, s segment) error {
	times, err := s.readTimes(ctx, tx)
	if err != nil {
		return err
	}
	first, last := slices.Min(times), slices.Max(times)
	if first != s.Earliest.UnixMicro() || last != s.Latest.UnixMicro() || !monthOf(first).Equal(monthOf(last)) {
		return errDamaged
	}
	sums, keyBefore := make([]uint64, len(times)), int64(-1)
	if err := s.eachShard(ctx, tx, func(lastKey int64, postings []posting) error {
		if len(postings) == 0 || int64(postings[0].key()) <= keyBefore || int64(postings[len(postings)-1].key()) != lastKey {
			return errDamaged
		}
		for _, p := range postings {
			sums[p.number()] += maphash.Comparable(b.seed, p.key())
		}
		keyBefore = lastKey
		return nil
	}); err != nil {
		return err
	}
	month := monthOf(first)
	for number, sum := range sums {
		b.byMonth[month] -= b.hash(times[number], sum)
	}
	return nil
}
