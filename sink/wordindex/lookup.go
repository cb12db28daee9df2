package wordindex

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/words"
)

// rangesOf returns the ranges of keys that a condition asks about, each once.
func rangesOf(needs words.Needs) (ranges []words.KeyRange) {
	all := slices.Clone(needs.Ranges)
	for _, choice := range slices.Concat(needs.Choices...) {
		all = append(all, rangesOf(choice)...)
	}
	for _, r := range all {
		if !slices.Contains(ranges, r) {
			ranges = append(ranges, r)
		}
	}
	return ranges
}

// holders are the events of one segment that have a key in each range. A range that none has is missing.
type holders map[words.KeyRange]bitmap

// meeting returns the events that meet a condition which narrows.
func (h holders) meeting(needs words.Needs) bitmap {
	var sets []bitmap
	for _, r := range needs.Ranges {
		sets = append(sets, h[r])
	}
	for _, choices := range needs.Choices {
		var union bitmap
		for _, choice := range choices {
			union = union.with(h.meeting(choice))
		}
		sets = append(sets, union)
	}
	all := slices.Clone(slices.MinFunc(sets, func(a, b bitmap) int { return len(a) - len(b) }))
	for _, set := range sets {
		for i := range all {
			all[i] &= set[i]
		}
	}
	return all
}

// grown returns the set with room for so many bytes.
func (b bitmap) grown(size int) bitmap { return append(b, make(bitmap, max(0, size-len(b)))...) }

// with adds the events of another set, and returns the result.
func (b bitmap) with(other bitmap) bitmap {
	b = b.grown(len(other))
	for i, eight := range other {
		b[i] |= eight
	}
	return b
}

// readHolders looks the finder's ranges up in each of some segments.
func (f *Finder) readHolders(ctx context.Context, segments []segment) ([]holders, error) {
	found := make([]holders, len(segments))
	var ids, firsts, lasts []int64
	for i, s := range segments {
		ids, found[i] = append(ids, s.ID), holders{}
	}
	for _, r := range f.ranges {
		firsts, lasts = append(firsts, int64(r.First)), append(lasts, int64(r.Last))
	}
	// A range ends in the first shard that reaches its last key.
	rows, _ := f.tx.Query(ctx, `SELECT s.n - 1, r.n - 1, postings
		FROM unnest($1::bigint[]) WITH ORDINALITY s (id, n), unnest($2::bigint[], $3::bigint[]) WITH ORDINALITY r (first, last, n), LATERAL (
			(SELECT postings FROM audit.word_postings WHERE segment_id = id AND last_key >= first AND last_key < last OFFSET 0) UNION ALL
			(SELECT postings FROM audit.word_postings WHERE segment_id = id AND last_key >= last ORDER BY last_key LIMIT 1)) shards`, ids, firsts, lasts)
	var s, r int
	var data []byte
	_, err := pgx.ForEachRow(rows, []any{&s, &r, &data}, func() error {
		wanted, set, events := f.ranges[r], found[s][f.ranges[r]], segments[s].Events
		err := eachEntry(data, func(e entry) error {
			switch {
			case e.key < wanted.First || e.key > wanted.Last:
				return nil
			case e.form == formBitmap:
				set = set.with(e.numbers)
				return nil
			}
			set = set.grown(events/8 + 1)
			return e.eachNumber(events, set.set)
		})
		found[s][wanted] = set
		return err
	})
	return found, err
}

// Where one event in denseShare is a candidate, reading them all in order is quicker than looking each
// up. That does not go for a few: a small segment of late events may span the times of many others.
const (
	denseShare = 4
	fewEvents  = 2000
)

// read adds the candidates of some segments to those that were found.
func (f *Finder) read(ctx context.Context, segments []segment) error {
	if len(segments) == 0 {
		return nil
	}
	found, err := f.readHolders(ctx, segments)
	if err != nil {
		return err
	}
	var blocks []timeBlock
	for i, s := range segments {
		var numbers []int
		if err := (entry{form: formBitmap, numbers: found[i].meeting(f.needs)}).eachNumber(s.Events, func(n int) { numbers = append(numbers, n) }); err != nil {
			return err
		}
		if len(numbers) > max(fewEvents, s.Events/denseShare) {
			f.found = append(f.found, f.covered(s))
			continue
		}
		for j, number := range numbers {
			if j == 0 || number/blockEvents != numbers[j-1]/blockEvents {
				blocks = append(blocks, timeBlock{segment: &segments[i], block: number / blockEvents})
			}
			last := &blocks[len(blocks)-1]
			last.wanted = append(last.wanted, uint8(number%blockEvents))
		}
	}
	return f.readBlocks(ctx, blocks)
}

// timeBlock is a row of audit.word_times, with the places of the candidates in it.
type timeBlock struct {
	segment *segment
	block   int
	wanted  []uint8
}

func (f *Finder) readBlocks(ctx context.Context, blocks []timeBlock) error {
	if len(blocks) == 0 {
		return nil
	}
	var ids []int64
	var numbers []int
	for _, b := range blocks {
		ids, numbers = append(ids, b.segment.ID), append(numbers, b.block)
	}
	// A block that is missing comes as null, and fails to decode.
	rows, _ := f.tx.Query(ctx, `SELECT n - 1, (SELECT times FROM audit.word_times WHERE segment_id = id AND block = number)
		FROM unnest($1::bigint[], $2::integer[]) WITH ORDINALITY wanted (id, number, n)`, ids, numbers)
	var n int
	var data []byte
	var times []int64
	_, err := pgx.ForEachRow(rows, []any{&n, &data}, func() (err error) {
		if times, err = appendTimes(times[:0], data, blocks[n].block, blocks[n].segment.Events); err != nil {
			return err
		}
		for _, i := range blocks[n].wanted {
			f.found = append(f.found, f.between(times[i], times[i]))
		}
		return nil
	})
	return err
}
