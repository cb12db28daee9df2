package wordindex

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// segment is a row of audit.word_segments.
type segment struct {
	ID               int64
	Version          int
	Earliest, Latest time.Time
	Events, Postings int
}

var errOtherVersion = errors.New("another version of auditsink wrote the word index: upgrade this instance, or " + Rebuild)

// readSegments returns the segments that the rest of a query selects.
func readSegments(ctx context.Context, tx pgx.Tx, rest string, args ...any) ([]segment, error) {
	rows, _ := tx.Query(ctx, `SELECT segment_id, version, earliest, latest, events, postings FROM audit.word_segments `+rest, args...)
	segments, err := pgx.CollectRows(rows, pgx.RowToStructByPos[segment])
	for _, s := range segments {
		if s.Version != version {
			return nil, errOtherVersion
		} else if s.Events < 1 || s.Events > maxEvents {
			return nil, errDamaged
		}
	}
	return segments, err
}

func monthOf(micros int64) time.Time {
	year, month, _ := time.UnixMicro(micros).UTC().Date()
	return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
}

// readTimes returns the times of all the segment's events.
func (s segment) readTimes(ctx context.Context, tx pgx.Tx) (times []int64, err error) {
	var block int
	var data []byte
	rows, _ := tx.Query(ctx, `SELECT block, times FROM audit.word_times WHERE segment_id = $1 ORDER BY block`, s.ID)
	_, err = pgx.ForEachRow(rows, []any{&block, &data}, func() (err error) {
		if block*blockEvents != len(times) {
			return errDamaged
		}
		times, err = appendTimes(times, data, block, s.Events)
		return err
	})
	if err == nil && len(times) != s.Events {
		err = errDamaged
	}
	return times, err
}

// eachShard calls fn with the key and the postings of each of the segment's shards, in order. fn may
// change the postings, and must not keep them.
func (s segment) eachShard(ctx context.Context, tx pgx.Tx, fn func(lastKey int64, postings []posting) error) error {
	var lastKey int64
	var data []byte
	var postings []posting
	rows, _ := tx.Query(ctx, `SELECT last_key, postings FROM audit.word_postings WHERE segment_id = $1 ORDER BY last_key`, s.ID)
	_, err := pgx.ForEachRow(rows, []any{&lastKey, &data}, func() (err error) {
		if postings, err = appendPostings(postings[:0], data, s.Events); err != nil {
			return err
		}
		return fn(lastKey, postings)
	})
	return err
}

func writeShards(ctx context.Context, tx pgx.Tx, segmentID int64, shards []shard) error {
	_, err := tx.CopyFrom(ctx, pgx.Identifier{"audit", "word_postings"}, []string{"segment_id", "last_key", "postings"},
		pgx.CopyFromSlice(len(shards), func(i int) ([]any, error) {
			return []any{segmentID, int64(shards[i].lastKey), shards[i].entries}, nil
		}))
	return err
}

// draft is a segment in memory. Its events are numbered as they came.
type draft struct {
	times    []int64
	postings []posting
}

// maxPostings bounds the memory of the drafts, at 8 bytes each and as much again to sort them.
const maxPostings = 2 << 20

func (d *draft) add(e keyedEvent) {
	// append would grow it by only a quarter, and so copy it many times.
	if size := len(d.postings) + len(e.keys); size > cap(d.postings) {
		d.postings = append(make([]posting, 0, max(size, min(2*size, maxPostings))), d.postings...)
	}
	for _, key := range e.keys {
		d.postings = append(d.postings, postingOf(key, len(d.times)))
	}
	d.times = append(d.times, e.time)
}

// absorb moves the small segments of its month into the draft. Taking only those that are not much
// larger than itself leaves a month few small ones, and rewrites each event only a few times.
func (d *draft) absorb(ctx context.Context, tx pgx.Tx) error {
	month := monthOf(d.times[0])
	segments, err := readSegments(ctx, tx, `WHERE earliest >= $1 AND earliest < $2 ORDER BY postings, segment_id`, month, month.AddDate(0, 1, 0))
	if err != nil {
		return err
	}
	for _, s := range segments {
		if s.Postings > 2*len(d.postings) || s.Postings+len(d.postings) > maxPostings || s.Events+len(d.times) > maxEvents {
			continue
		}
		times, err := s.readTimes(ctx, tx)
		if err != nil {
			return err
		}
		if err := s.eachShard(ctx, tx, func(_ int64, postings []posting) error {
			for _, p := range postings {
				d.postings = append(d.postings, postingOf(p.key(), len(d.times)+p.number()))
			}
			return nil
		}); err != nil {
			return err
		}
		d.times = append(d.times, times...)
		if _, err := tx.Exec(ctx, `DELETE FROM audit.word_segments WHERE segment_id = $1`, s.ID); err != nil {
			return err
		}
	}
	return nil
}

// sort numbers the events in order of time, and puts the postings in order.
func (d *draft) sort() {
	byTime, renumbered := make([]int, len(d.times)), make([]int, len(d.times))
	for i := range byTime {
		byTime[i] = i
	}
	slices.SortFunc(byTime, func(a, b int) int { return cmp.Compare(d.times[a], d.times[b]) })
	for number, old := range byTime {
		renumbered[old] = number
	}
	for i, p := range d.postings {
		d.postings[i] = postingOf(p.key(), renumbered[p.number()])
	}
	slices.Sort(d.times)
	d.postings = slices.Compact(radixSort(d.postings))
}

// radixSort returns the postings in order, and may overwrite them. With slices.Sort, sorting was a
// fifth of all the work of indexing.
func radixSort(postings []posting) []posting {
	const digitBits = 11
	sorted := make([]posting, len(postings))
	for shift := 0; shift < 64; shift += digitBits {
		var next [1 << digitBits]int
		for _, p := range postings {
			next[p>>shift%(1<<digitBits)]++
		}
		start := 0
		for digit, count := range next {
			next[digit], start = start, start+count
		}
		for _, p := range postings {
			digit := p >> shift % (1 << digitBits)
			sorted[next[digit]] = p
			next[digit]++
		}
		postings, sorted = sorted, postings
	}
	return postings
}

// write stores the draft as a new segment.
func (d *draft) write(ctx context.Context, tx pgx.Tx) error {
	if err := d.absorb(ctx, tx); err != nil {
		return err
	}
	d.sort()
	var id int64
	if err := tx.QueryRow(ctx, `INSERT INTO audit.word_segments SELECT coalesce(max(segment_id), 0) + 1, $1, $2, $3, $4, $5 FROM audit.word_segments RETURNING segment_id`,
		version, time.UnixMicro(d.times[0]), time.UnixMicro(d.times[len(d.times)-1]), len(d.times), len(d.postings)).Scan(&id); err != nil {
		return err
	}
	blocks := slices.Collect(slices.Chunk(d.times, blockEvents))
	if _, err := tx.CopyFrom(ctx, pgx.Identifier{"audit", "word_times"}, []string{"segment_id", "block", "times"},
		pgx.CopyFromSlice(len(blocks), func(i int) ([]any, error) { return []any{id, i, encodeTimes(blocks[i])}, nil })); err != nil {
		return err
	}
	return writeShards(ctx, tx, id, shardsOf(d.postings))
}

// remove takes all the keys from the segment's events at some times, which are in order. Only the
// shards that had one of those keys are written again.
func (s segment) remove(ctx context.Context, tx pgx.Tx, at []int64) error {
	times, err := s.readTimes(ctx, tx)
	if err != nil {
		return err
	}
	removed := make([]bool, len(times))
	for number, t := range times {
		_, removed[number] = slices.BinarySearch(at, t)
	}
	if !slices.Contains(removed, true) {
		return nil
	}
	var outdated []int64
	var shards []shard
	if err := s.eachShard(ctx, tx, func(lastKey int64, postings []posting) error {
		if kept := slices.DeleteFunc(postings, func(p posting) bool { return removed[p.number()] }); len(kept) < len(postings) {
			outdated, shards = append(outdated, lastKey), append(shards, shardsOf(kept)...)
		}
		return nil
	}); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `DELETE FROM audit.word_postings WHERE segment_id = $1 AND last_key = ANY ($2)`, s.ID, outdated); err != nil {
		return err
	}
	return writeShards(ctx, tx, s.ID, shards)
}
