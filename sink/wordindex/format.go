// Package wordindex keeps an inverted index of the events' words, off the write path. It leads from
// the keys of package words to the times of the events that have them. It only narrows: a search
// still tries its exact condition on the events of those times.
//
// The index is a set of segments. A follower adds one for each month of the batches that it takes,
// and merges small ones. So in any snapshot, each event of the batches up to the follower's place is
// in exactly one segment, with the keys that it has now unless an amendment of it is still marked.
package wordindex

import (
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/auditsink/auditsink/internal/model/words"
)

// version is that of this file's formats, and of the keys.
const version = 1

// Rebuild says what to do about an index that is wrong.
const Rebuild = `delete the row "` + followerName + `" of audit.followers, and an instance builds it again`

var errDamaged = errors.New("the word index is damaged: " + Rebuild)

// A posting says that an event has a key. It is the key, followed by the event's number in its segment.
type posting uint64

const (
	numberBits = 64 - words.KeyBits
	// maxEvents is the most that a segment has.
	maxEvents = 1 << numberBits
)

func postingOf(key words.Key, number int) posting { return posting(key)<<numberBits | posting(number) }

func (p posting) key() words.Key { return words.Key(p >> numberBits) }

func (p posting) number() int { return int(p % maxEvents) }

// A shard is a row of audit.word_postings. It has an entry for each key, in order. An entry starts
// with a varint: the key less the one before, followed by two bits for the form of the events' numbers.
type shard struct {
	lastKey words.Key
	entries []byte
}

const (
	// formOne is one number in two bytes.
	formOne = iota
	// formList is a varint of its length in bytes, and a varint of each number less the one before.
	formList
	// formBitmap is a varint of its length in bytes, and a bit for each event.
	formBitmap
)

// shardBytes lets three shards share a page. One that has a single key may be larger.
const shardBytes = 2640

// shardsOf encodes postings that are in order, and do not repeat.
func shardsOf(postings []posting) (shards []shard) {
	var current shard
	var numbers []byte
	for len(postings) > 0 {
		key, n := postings[0].key(), 1
		for n < len(postings) && postings[n].key() == key {
			n++
		}
		var form uint64
		numbers, form = appendNumbers(numbers[:0], postings[:n])
		if len(current.entries) > 0 && len(current.entries)+len(numbers) > shardBytes {
			shards, current = append(shards, current), shard{entries: make([]byte, 0, shardBytes+binary.MaxVarintLen64)}
		}
		current.entries = binary.AppendUvarint(current.entries, uint64(key-current.lastKey)<<2|form)
		if form != formOne {
			current.entries = binary.AppendUvarint(current.entries, uint64(len(numbers)))
		}
		current.entries, current.lastKey, postings = append(current.entries, numbers...), key, postings[n:]
	}
	if len(current.entries) > 0 {
		shards = append(shards, current)
	}
	return shards
}

// appendNumbers encodes the postings of one key, in the shortest form, into an empty slice.
func appendNumbers(to []byte, postings []posting) (_ []byte, form uint64) {
	last := postings[len(postings)-1].number()
	switch {
	case len(postings) == 1:
		return binary.LittleEndian.AppendUint16(to, uint16(last)), formOne
	case len(postings) > last/8:
		to = append(to, make([]byte, last/8+1)...)
		for _, p := range postings {
			bitmap(to).set(p.number())
		}
		return to, formBitmap
	}
	before := 0
	for _, p := range postings {
		to, before = binary.AppendUvarint(to, uint64(p.number()-before)), p.number()
	}
	return to, formList
}

// entry is one key of a shard, with its events still encoded.
type entry struct {
	key     words.Key
	form    uint64
	numbers []byte
}

// eachEntry calls fn with the entries of a shard.
func eachEntry(data []byte, fn func(entry) error) error {
	for e := (entry{}); len(data) > 0; {
		head, n := binary.Uvarint(data)
		if n <= 0 {
			return errDamaged
		}
		e.key, e.form, data = e.key+words.Key(head>>2), head&3, data[n:]
		length := uint64(2)
		if e.form != formOne {
			if length, n = binary.Uvarint(data); n <= 0 {
				return errDamaged
			}
			data = data[n:]
		}
		if e.key >= 1<<words.KeyBits || e.form > formBitmap || length > uint64(len(data)) {
			return errDamaged
		}
		e.numbers, data = data[:length], data[length:]
		if err := fn(e); err != nil {
			return err
		}
	}
	return nil
}

// eachNumber calls fn with the numbers of the entry's events, in a segment of so many.
func (e entry) eachNumber(events int, fn func(int)) error {
	emit := func(number uint64) bool {
		if number < uint64(events) {
			fn(int(number))
		}
		return number < uint64(events)
	}
	valid := true
	switch e.form {
	case formOne:
		valid = emit(uint64(binary.LittleEndian.Uint16(e.numbers)))
	case formBitmap:
		bitmap(e.numbers).each(func(number int) { valid = emit(uint64(number)) && valid })
	default:
		for number, rest := uint64(0), e.numbers; valid && len(rest) > 0; {
			step, n := binary.Uvarint(rest)
			number += step
			valid, rest = n > 0 && emit(number), rest[max(n, 0):]
		}
	}
	if !valid {
		return errDamaged
	}
	return nil
}

// appendPostings decodes a shard of a segment with so many events.
func appendPostings(postings []posting, data []byte, events int) ([]posting, error) {
	err := eachEntry(data, func(e entry) error {
		return e.eachNumber(events, func(number int) { postings = append(postings, postingOf(e.key, number)) })
	})
	return postings, err
}

// bitmap is a set of the events of a segment. It may end after the last of them.
type bitmap []byte

func (b bitmap) set(number int) { b[number/8] |= 1 << (number % 8) }

func (b bitmap) each(fn func(number int)) {
	for i, eight := range b {
		for ; eight != 0; eight &= eight - 1 {
			fn(8*i + bits.TrailingZeros8(eight))
		}
	}
}

// blockEvents is how many times a row of audit.word_times has. Each is a signed varint, in
// microseconds since the one before, or since 1970.
const blockEvents = 256

func encodeTimes(times []int64) (data []byte) {
	var before int64
	for _, t := range times {
		data, before = binary.AppendVarint(data, t-before), t
	}
	return data
}

// appendTimes decodes a block of a segment with so many events.
func appendTimes(times []int64, data []byte, block, events int) ([]int64, error) {
	var t int64
	for range min(blockEvents, events-block*blockEvents) {
		step, n := binary.Varint(data)
		if n <= 0 {
			return nil, errDamaged
		}
		t += step
		times, data = append(times, t), data[n:]
	}
	return times, nil
}
