package topics

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
)

var errBadSnappy = errors.New("its Snappy data is damaged")

// snappyBlocks splits a batch into Snappy blocks, and returns the size that they
// claim together. Java's producer frames many small blocks, and others write one.
func snappyBlocks(src []byte) (blocks [][]byte, size int64, err error) {
	const framed, frameHeader = "\x82SNAPPY\x00", 16
	if len(src) <= frameHeader || !bytes.HasPrefix(src, []byte(framed)) {
		blocks = [][]byte{src}
	} else {
		for src = src[frameHeader:]; len(src) > 0; {
			if len(src) < 4 || int64(binary.BigEndian.Uint32(src)) > int64(len(src)-4) {
				return nil, 0, errBadSnappy
			}
			end := 4 + int(binary.BigEndian.Uint32(src))
			blocks, src = append(blocks, src[4:end]), src[end:]
		}
	}
	for i, block := range blocks {
		claimed, width := binary.Uvarint(block)
		if width <= 0 || claimed >= 1<<32 {
			return nil, 0, errBadSnappy
		}
		blocks[i], size = block[width:], size+int64(claimed)
	}
	return blocks, size, nil
}

// snappyPage is the unit in which a snappyReader keeps its output.
const snappyPage = 1 << 10

// snappyReader inflates Snappy blocks as a stream, where the libraries need room
// for a whole block. Go's encoders copy from anywhere in a block, so a sliding
// window would not do: it keeps those pages of its output that are still to be copied from.
type snappyReader struct {
	blocks [][]byte
	pages  []*[snappyPage]byte
	// uses counts, for each page, the copies to come that start or end in it.
	uses []int32
	// How much has been inflated, and how much of that handed out.
	size, read int64
}

// newSnappyReader checks all the elements, so that Read can trust them.
func newSnappyReader(src []byte) (*snappyReader, error) {
	blocks, claimed, err := snappyBlocks(src)
	const bestRatio = 22 // three bytes copy 64
	if err != nil || claimed > bestRatio*int64(len(src)) {
		return nil, errBadSnappy
	}
	pages := claimed/snappyPage + 1
	r := &snappyReader{blocks: blocks, pages: make([]*[snappyPage]byte, pages), uses: make([]int32, pages)}
	var size int64
	for _, block := range blocks {
		for start := size; len(block) > 0; {
			var e snappyElement
			if e, block = nextSnappyElement(block); e.length == 0 || e.back > size-start || size+e.length > claimed {
				return nil, errBadSnappy
			}
			if e.literal == nil {
				for _, page := range e.pagesFrom(size) {
					r.uses[page]++
				}
			}
			size += e.length
		}
	}
	if size != claimed {
		return nil, errBadSnappy
	}
	return r, nil
}

func (r *snappyReader) Read(p []byte) (int, error) {
	page := r.read / snappyPage
	end := (page + 1) * snappyPage
	for len(r.blocks) > 0 && r.size < end {
		if len(r.blocks[0]) == 0 {
			r.blocks = r.blocks[1:]
			continue
		}
		var e snappyElement
		e, r.blocks[0] = nextSnappyElement(r.blocks[0])
		r.inflate(e)
	}
	if r.read == r.size {
		return 0, io.EOF
	}
	n := copy(p[:min(int64(len(p)), r.size-r.read)], r.pages[page][r.read%snappyPage:])
	r.read += int64(n)
	r.release(page)
	return n, nil
}

func (r *snappyReader) inflate(e snappyElement) {
	start := r.size
	for end := start + e.length; r.size < end; {
		if r.size%snappyPage == 0 {
			r.pages[r.size/snappyPage] = new([snappyPage]byte)
		}
		var from []byte
		if at := r.size - e.back; e.literal == nil {
			// A copy may overlap what it writes, and then repeats it.
			from = r.pages[at/snappyPage][at%snappyPage:]
			from = from[:min(int64(len(from)), e.back, end-r.size)]
		} else {
			from = e.literal[r.size-start:]
		}
		r.size += int64(copy(r.pages[r.size/snappyPage][r.size%snappyPage:], from))
	}
	if e.literal == nil {
		for _, page := range e.pagesFrom(start) {
			r.uses[page]--
			r.release(page)
		}
	}
}

// release drops a page once it has been handed out and no copy needs it.
func (r *snappyReader) release(page int64) {
	if r.uses[page] == 0 && page < r.read/snappyPage {
		r.pages[page] = nil
	}
}

// snappyElement stands for length bytes: a literal, or a copy from back bytes earlier.
type snappyElement struct {
	literal      []byte
	length, back int64
}

// pagesFrom returns the first and the last page that a copy reads, when it writes at that place.
func (e snappyElement) pagesFrom(at int64) [2]int64 {
	return [2]int64{(at - e.back) / snappyPage, (at - e.back + e.length - 1) / snappyPage}
}

// nextSnappyElement returns an element of length 0 if the block is damaged.
func nextSnappyElement(block []byte) (e snappyElement, rest []byte) {
	// The tag's low bits give the kind, and with it how many bytes of a number follow.
	kind, high := block[0]&3, int64(block[0]>>2)
	width := [...]int64{max(0, high-59), 1, 2, 4}[kind]
	if int64(len(block)) <= width {
		return e, nil
	}
	var digits [4]byte
	copy(digits[:], block[1:1+width])
	number, rest := int64(binary.LittleEndian.Uint32(digits[:])), block[1+width:]
	switch kind {
	case 0:
		if width == 0 {
			number = high
		}
		if number >= int64(len(rest)) {
			return e, nil
		}
		return snappyElement{literal: rest[:number+1], length: number + 1}, rest[number+1:]
	case 1:
		e.length, e.back = 4+high&7, high>>3<<8|number
	default:
		e.length, e.back = 1+high, number
	}
	if e.back == 0 {
		return snappyElement{}, nil
	}
	return e, rest
}
