package rows

import (
	"bytes"
	"container/heap"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"

	"github.com/klauspost/compress/s2"
)

// A run is a series of blocks. Each has its size, a checksum, and whole keys and records, compressed.
const (
	blockBytes       = 64 << 10
	blockHeaderBytes = 8
)

// spill is a temporary file of sorted runs.
type spill struct {
	file *os.File
	size int64
	runs []run
	// block and compressed are scratch space.
	block, compressed []byte
}

type run struct {
	start, end int64
	// largest is the size of its largest block, and so the memory that reading it takes.
	largest int
}

func spillError(err error) error {
	// The cause is not wrapped if it is io.EOF, which would pass for the end of the rows.
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return fmt.Errorf("sort events in a temporary file (TMPDIR says where): %w", err)
}

func newSpill() (*spill, error) {
	file, err := os.CreateTemp("", "auditsink-sort-")
	if err != nil {
		return nil, spillError(err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, spillError(errors.Join(err, file.Close()))
	}
	return &spill{file: file}, nil
}

func (s *spill) close() { _ = s.file.Close() } // nothing in it is needed any more

func (s *spill) addRun(next source) error {
	r := run{start: s.size, end: s.size}
	s.block = s.block[:0]
	for ended := false; !ended; {
		key, record, err := next()
		if ended = errors.Is(err, io.EOF); err == nil {
			s.block = appendValue(appendValue(s.block, key), record)
		} else if !ended {
			return err
		}
		if len(s.block) >= blockBytes || ended && len(s.block) > 0 {
			if err := s.writeBlock(&r); err != nil {
				return err
			}
		}
	}
	s.runs, s.size = append(s.runs, r), r.end
	return nil
}

func (s *spill) writeBlock(r *run) error {
	room := blockHeaderBytes + s2.MaxEncodedLen(len(s.block))
	s.compressed = slices.Grow(s.compressed[:0], room)[:room]
	body := s2.Encode(s.compressed[blockHeaderBytes:], s.block)
	binary.LittleEndian.PutUint32(s.compressed, uint32(len(body)))
	binary.LittleEndian.PutUint32(s.compressed[4:], crc32.ChecksumIEEE(body))
	n, err := s.file.WriteAt(s.compressed[:blockHeaderBytes+len(body)], r.end)
	if err != nil {
		return spillError(err)
	}
	r.end, r.largest, s.block = r.end+int64(n), max(r.largest, len(s.block)), s.block[:0]
	return nil
}

// runReader is at one row of a run.
type runReader struct {
	run
	block, rest []byte
	key, record []byte
}

var errSpillChanged = errors.New("it does not have what was written to it")

// advance moves to the next row of the run, and returns io.EOF if there is none.
func (s *spill) advance(r *runReader) error {
	if len(r.rest) == 0 {
		if r.start == r.end {
			return io.EOF
		}
		if err := s.readBlock(r); err != nil {
			return spillError(err)
		}
	}
	r.key, _, r.rest = cutValue(r.rest)
	r.record, _, r.rest = cutValue(r.rest)
	return nil
}

func (s *spill) readBlock(r *runReader) (err error) {
	var header [blockHeaderBytes]byte
	if _, err := s.file.ReadAt(header[:], r.start); err != nil {
		return err
	}
	size := int(binary.LittleEndian.Uint32(header[:]))
	if size > s2.MaxEncodedLen(r.largest) {
		return errSpillChanged
	}
	s.compressed = slices.Grow(s.compressed[:0], size)[:size]
	if _, err := s.file.ReadAt(s.compressed, r.start+blockHeaderBytes); err != nil {
		return err
	}
	if crc32.ChecksumIEEE(s.compressed) != binary.LittleEndian.Uint32(header[4:]) {
		return errSpillChanged
	}
	r.rest, err = s2.Decode(r.block, s.compressed)
	r.start += int64(blockHeaderBytes + size)
	return err
}

// readers are a heap, with the least key first.
type readers []*runReader

func (h readers) Len() int           { return len(h) }
func (h readers) Less(i, j int) bool { return bytes.Compare(h[i].key, h[j].key) < 0 }
func (h readers) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *readers) Push(r any)        { *h = append(*h, r.(*runReader)) }

func (h *readers) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// merge returns the rows of some runs in order.
func (s *spill) merge(runs []run) source {
	var open readers
	for _, r := range runs {
		open = append(open, &runReader{run: r, block: make([]byte, r.largest)})
	}
	// A reader that has not started has no key, and so comes first.
	return func() (key, record []byte, err error) {
		for len(open) > 0 {
			if err := s.advance(open[0]); errors.Is(err, io.EOF) {
				heap.Pop(&open)
			} else if err != nil {
				return nil, nil, err
			} else {
				heap.Fix(&open, 0)
			}
			if len(open) > 0 && open[0].key != nil {
				return open[0].key, open[0].record, nil
			}
		}
		return nil, nil, io.EOF
	}
}

// fitting returns how many of the first runs can be merged at once: at least two, if there are.
func fitting(runs []run, memory int) (n int) {
	for ; n < len(runs); n++ {
		if memory -= runs[n].largest; memory < 0 && n >= 2 {
			break
		}
	}
	return n
}

// mergeSome returns a new file that has the same rows in fewer runs.
func (s *spill) mergeSome(ctx context.Context, memory int) (*spill, error) {
	merged, err := newSpill()
	if err != nil {
		return nil, err
	}
	for rest := s.runs; len(rest) > 0; {
		n := fitting(rest, memory)
		if err := merged.addRun(cancellable(ctx, s.merge(rest[:n]))); err != nil {
			merged.close()
			return nil, err
		}
		rest = rest[n:]
	}
	return merged, nil
}
