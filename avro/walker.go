package avro

import (
	"fmt"
	"math"
	"sync"

	"github.com/auditsink/auditsink/schemas"
)

// walker reads one payload. Its first refusal sticks: from then on reads give
// zero values and loops end, so that callers need not check each step.
type walker struct {
	rest    string // the one copy of the payload; decoded strings are slices of it
	refusal *schemas.Refusal
	field   string // what is being read, for messages

	limits                Options
	bytes, depth, entries int

	ours  bool // the payload is auditsink's output: already escaped, and unknown fields are dropped
	event *schemas.AuditEventV1
	path  []string                     // the key being flattened
	maps  [mapCount]schemas.Attributes // scratch space, reused between records

	// inEntries is set inside a map that came as an array of entries. Elsewhere such an
	// array keeps the numbered keys that stored events have, and field rules name.
	inEntries bool
	branches  branchNames
}

var walkers = sync.Pool{New: func() any { return new(walker) }}

func newWalker(payload []byte, limits Options) *walker {
	w := walkers.Get().(*walker)
	w.rest, w.limits, w.field = string(payload), limits, "the record"
	return w
}

func (w *walker) release() {
	clear(w.path[:cap(w.path)])
	for i := range w.maps {
		clear(w.maps[i])
		w.maps[i] = w.maps[i][:0]
	}
	*w = walker{path: w.path[:0], maps: w.maps}
	walkers.Put(w)
}

func (w *walker) refuse(reason schemas.Reason, format string, args ...any) {
	if w.refusal == nil {
		w.refusal = schemas.Refuse(reason, "%s: %s", clip(w.field), fmt.Sprintf(format, args...))
		w.rest = ""
	}
}

// end checks that the payload was read to its last byte.
func (w *walker) end() error {
	if w.rest != "" {
		w.field = "the record"
		w.refuse(schemas.ReasonMalformedPayload, "%d bytes follow its last field; is the schema id the right one?", len(w.rest))
	}
	if w.refusal != nil {
		return w.refusal
	}
	return nil
}

func (w *walker) take(n int64) string {
	if n < 0 || n > int64(len(w.rest)) {
		w.refuse(schemas.ReasonMalformedPayload, "the payload ends too soon, or a length in it is wrong")
		return ""
	}
	taken := w.rest[:n]
	w.rest = w.rest[n:]
	return taken
}

func (w *walker) long() int64 {
	var zigzag uint64
	for i := range len(w.rest) {
		b := w.rest[i]
		if i == 9 && b > 1 {
			w.refuse(schemas.ReasonMalformedPayload, "a number overflows 64 bits")
			return 0
		}
		zigzag |= uint64(b&0x7f) << (7 * i)
		if b < 0x80 {
			w.rest = w.rest[i+1:]
			return int64(zigzag>>1) ^ -int64(zigzag&1) //nolint:gosec // Both fit.
		}
	}
	w.refuse(schemas.ReasonMalformedPayload, "the payload ends too soon")
	return 0
}

func (w *walker) int() int64 {
	v := w.long()
	if v < math.MinInt32 || v > math.MaxInt32 {
		w.refuse(schemas.ReasonMalformedPayload, "an int overflows 32 bits")
		return 0
	}
	return v
}

func (w *walker) string() string { return w.take(w.long()) }

// pick reads an index into choices.
func pick[T any](w *walker, choices []T, what string) (choice T, ok bool) {
	i := w.long()
	if i < 0 || i >= int64(len(choices)) {
		w.refuse(schemas.ReasonMalformedPayload, "the index of %s is outside the schema", what)
		return choice, false
	}
	return choices[i], true
}

var null = &node{kind: kindNull, name: "null"}

// begin starts a value: it counts it, and returns its type with any union resolved.
func (w *walker) begin(n *node) *node {
	if w.entries++; w.entries > w.limits.MaxEntries {
		w.tooManyEntries()
	}
	for n.kind == kindUnion && w.refusal == nil {
		if branch, ok := pick(w, n.branches, "a union's branch"); ok {
			n = branch
		}
	}
	if w.refusal != nil {
		return null
	}
	return n
}

// block returns the number of items in the next block of an array or a map.
func (w *walker) block() int {
	count := w.long()
	if count < 0 {
		count = -count
		if size := w.long(); count < 0 || size < 0 || size > int64(len(w.rest)) {
			w.refuse(schemas.ReasonMalformedPayload, "the payload ends too soon, or a block's size is wrong")
		}
	}
	if count > int64(w.limits.MaxEntries-w.entries) {
		w.tooManyEntries()
	}
	if w.refusal != nil {
		return 0
	}
	return int(count)
}

// items yields the index of each item of an array or a map; the caller reads it.
func (w *walker) items(yield func(int) bool) {
	i := 0
	for count := w.block(); count > 0; count = w.block() {
		for range count {
			if w.refusal != nil || !yield(i) {
				return
			}
			i++
		}
	}
}

func (w *walker) tooManyEntries() {
	w.refuse(schemas.ReasonTooLarge, "the record has more than %d entries", w.limits.MaxEntries)
}

func (w *walker) descend() {
	if w.depth++; w.depth > w.limits.MaxDepth {
		w.refuse(schemas.ReasonTooLarge, "the record is nested more than %d levels deep", w.limits.MaxDepth)
	}
}

// spend counts n bytes of decoded text against the limit, and reports whether they
// fit.
func (w *walker) spend(n int) bool {
	if n > w.limits.MaxBytes-w.bytes {
		w.refuse(schemas.ReasonTooLarge, "the record decodes to more than %d bytes", w.limits.MaxBytes)
	}
	w.bytes += n
	return w.refusal == nil
}
