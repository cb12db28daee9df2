package rows

import "encoding/binary"

// runs reads Parquet's mix of run-length encoding and bit packing, one number at a time. The
// library's decoder would expand a run of any length that a file claims.
type runs struct {
	data  []byte
	width uint
	// left is what remains of the current run. That repeats value, unless it has packed numbers.
	left   uint64
	value  uint32
	packed []byte
	bit    uint
}

// maxRunBits is the widest number that next can read from four bytes.
const maxRunBits = 24

func (r *runs) next() (n uint32, found bool) {
	if r.left == 0 && !r.nextRun() {
		return 0, false
	}
	if r.left--; r.packed == nil {
		return r.value, true
	}
	for i, b := range r.packed[r.bit/8 : (r.bit+r.width+7)/8] {
		n |= uint32(b) << (8 * i)
	}
	n, r.bit = n>>(r.bit%8)&(1<<r.width-1), r.bit+r.width
	return n, true
}

func (r *runs) nextRun() bool {
	header, n := binary.Uvarint(r.data)
	count, isPacked := header>>1, header&1 == 1
	size := uint64(r.width+7) / 8
	if isPacked {
		count, size = count*8, count*uint64(r.width)
	}
	if n <= 0 || header>>32 != 0 || count == 0 || r.width > maxRunBits || size > uint64(len(r.data)-n) {
		return false
	}
	run := r.data[n:][:size]
	r.data, r.left, r.value, r.packed, r.bit = r.data[n:][size:], count, 0, nil, 0
	if isPacked {
		r.packed = run
		return true
	}
	for i, b := range run {
		r.value |= uint32(b) << (8 * i)
	}
	return true
}
