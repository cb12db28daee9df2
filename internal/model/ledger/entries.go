package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
)

const entryVersion = 1

// Entry is what the ledger keeps of an event, even after the event is dropped: a
// version byte, its id, its time and its ContentHash. The id and the time are not
// hashed, so that verify can name a missing event, and tell retention from deletion.
type Entry [1 + 16 + 8 + sha256.Size]byte

// EntryOf hashes an event.
func EntryOf(e *event.Event) Entry {
	entry := Entry{entryVersion}
	copy(entry[1:], e.ID[:])
	binary.BigEndian.PutUint64(entry[17:], uint64(e.EventTime.UnixMicro()))
	content := ContentHash(e)
	copy(entry[25:], content[:])
	return entry
}

// EventID returns the id of the entry's event.
func (e Entry) EventID() uuid.UUID { return uuid.UUID(e[1:17]) }

// EventTime returns the time of the entry's event.
func (e Entry) EventTime() time.Time {
	return time.UnixMicro(int64(binary.BigEndian.Uint64(e[17:]))).UTC()
}

// Leaf is the entry's RFC 6962 leaf hash.
func (e Entry) Leaf() tlog.Hash {
	var prefixed [1 + len(e)]byte
	copy(prefixed[1:], e[:])
	return sha256.Sum256(prefixed[:])
}

// Entries are the entries of one batch, in the order of its Merkle tree's leaves.
type Entries []Entry

// ParseEntries reads what Bytes wrote.
func ParseEntries(b []byte) (Entries, error) {
	const size = len(Entry{})
	if len(b)%size != 0 {
		return nil, errors.New("its entries are cut short")
	}
	entries := make(Entries, len(b)/size)
	for i := range entries {
		entries[i] = Entry(b[i*size:])
	}
	return entries, nil
}

// Bytes returns the entries one after the other.
func (entries Entries) Bytes() []byte {
	b := make([]byte, 0, len(entries)*len(Entry{}))
	for i := range entries {
		b = append(b, entries[i][:]...)
	}
	return b
}

// Root is the root of the entries' Merkle tree.
func (entries Entries) Root() tlog.Hash {
	var tree Tree
	for i := range entries {
		tree.Append(nil, entries[i].Leaf())
	}
	return tree.Root()
}

// Hashes returns the entries' whole tree, for tlog.ProveRecord.
func (entries Entries) Hashes() tlog.HashReader {
	var tree Tree
	var stored []tlog.Hash
	for i := range entries {
		tree.Append(&stored, entries[i].Leaf())
	}
	return tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) {
		hashes := make([]tlog.Hash, len(indexes))
		for i, index := range indexes {
			hashes[i] = stored[index]
		}
		return hashes, nil
	})
}
