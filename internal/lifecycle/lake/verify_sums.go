package lake

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"sync/atomic"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// maxRanges bounds the memory of the sums, which take 96 bytes for each range.
const maxRanges = 1 << 19

// tally is a set of entries, as their number and the sum of their keyed hashes.
type tally struct{ count, sum uint64 }

// rangeSums are the events of one range of the ledger, in the lake or in the ledger. Optional ones are
// those that the lake may lack.
type rangeSums struct{ required, optional tally }

func (s *rangeSums) count() uint64 { return s.required.count + s.optional.count }

// add is safe for concurrent use.
func (s *rangeSums) add(hash uint64, optional bool) {
	t := &s.required
	if optional {
		t = &s.optional
	}
	atomic.AddUint64(&t.count, 1)
	atomic.AddUint64(&t.sum, hash)
}

func (s *rangeSums) addAll(more rangeSums) {
	s.required = tally{s.required.count + more.required.count, s.required.sum + more.required.sum}
	s.optional = tally{s.optional.count + more.optional.count, s.optional.sum + more.optional.sum}
}

// sums compare the lake's rows, which are sorted by target, with the ledger's entries, which are in the
// order of their batches, in fixed memory. The key is new for each run, so that no edits can be chosen
// to cancel out.
type sums struct {
	key [16]byte
	// width is the number of statements in a range.
	width        int64
	lake, ledger []rangeSums
}

func newSums(size, ranges int64) *sums {
	s := &sums{width: size/ranges + 1}
	_, _ = rand.Read(s.key[:]) // never fails
	s.lake, s.ledger = make([]rangeSums, size/s.width+1), make([]rangeSums, size/s.width+1)
	return s
}

func (s *sums) rangeOf(index int64) int { return int(index / s.width) }

func (s *sums) hash(index int64, entry *ledger.Entry) uint64 {
	var space [len(s.key) + 8 + len(entry)]byte
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(append(space[:0], s.key[:]...), uint64(index)), entry[:]...))
	return binary.BigEndian.Uint64(sum[:])
}

// agree reports whether the lake has all of a range's required events, all or none of its optional
// ones, and nothing else.
func (s *sums) agree(i int) bool {
	has, wants := s.lake[i], s.ledger[i]
	return has.required == wants.required && (has.optional == wants.optional || has.optional == tally{})
}
