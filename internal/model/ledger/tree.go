package ledger

import (
	"crypto/sha256"
	"math/bits"

	"golang.org/x/mod/sumdb/tlog"
)

// Tree is the right edge of an RFC 6962 Merkle tree: enough to extend it and
// to know its root, in memory that grows with the logarithm of its size.
type Tree struct {
	size int64
	// peaks are the roots of its complete subtrees, largest first.
	peaks []tlog.Hash
}

// LoadTree reads the right edge of a stored tree. The stored hashes may have been
// edited, so compare its Root with a signed checkpoint before trusting it.
func LoadTree(size int64, stored tlog.HashReader) (*Tree, error) {
	var indexes []int64
	for level := bits.Len64(uint64(size)) - 1; level >= 0; level-- {
		if size>>level&1 == 1 {
			indexes = append(indexes, tlog.StoredHashIndex(level, size>>level-1))
		}
	}
	peaks, err := stored.ReadHashes(indexes)
	return &Tree{size, peaks}, err
}

// Size is the number of leaves.
func (t *Tree) Size() int64 { return t.size }

// Append adds a leaf. Unless stored is nil, the leaf and the nodes that it
// completes are appended there, as tlog.StoredHashes would return them.
func (t *Tree) Append(stored *[]tlog.Hash, leaf tlog.Hash) {
	node := leaf
	for n := t.size; ; n >>= 1 {
		if stored != nil {
			*stored = append(*stored, node)
		}
		if n&1 == 0 {
			break
		}
		last := len(t.peaks) - 1
		node, t.peaks = tlog.NodeHash(t.peaks[last], node), t.peaks[:last]
	}
	t.size, t.peaks = t.size+1, append(t.peaks, node)
}

// AppendStatement adds a statement, and returns the hashes to store beside it.
func (t *Tree) AppendStatement(text string) (stored []byte) {
	var hashes []tlog.Hash
	t.Append(&hashes, tlog.RecordHash([]byte(text)))
	for _, h := range hashes {
		stored = append(stored, h[:]...)
	}
	return stored
}

// Root is the tree's hash.
func (t *Tree) Root() tlog.Hash {
	if t.size == 0 {
		return sha256.Sum256(nil)
	}
	root := t.peaks[len(t.peaks)-1]
	for i := len(t.peaks) - 2; i >= 0; i-- {
		root = tlog.NodeHash(t.peaks[i], root)
	}
	return root
}
