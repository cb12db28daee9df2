package ledger

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
)

// letterDomain keeps a signature on a dead letter from passing for any other, and has the format's version.
const letterDomain = "auditsink dead letter v1\n"

// letterMessage covers all that a retry makes an event of. The topic is part of that, since it
// decides the origin. The state, the reason and the message change with each retry, and are left out.
func letterMessage(ledger uuid.UUID, d *event.DeadLetter) string {
	buf := append(append(make([]byte, 0, 512), ledger[:]...), d.RecordID[:]...)
	buf = binary.BigEndian.AppendUint32(appendText(buf, d.Topic), uint32(d.Partition))
	buf = appendText(binary.BigEndian.AppendUint64(buf, uint64(d.Offset)), d.Form)
	buf = binary.BigEndian.AppendUint32(appendText(buf, string(d.Key)), uint32(len(d.Headers)))
	for _, h := range d.Headers {
		buf = appendText(appendText(buf, h.Key), string(h.Value))
	}
	hash := sha256.New()
	hash.Write(buf)
	hash.Write(d.Value)
	return string(hash.Sum([]byte(letterDomain)))
}

// SignLetter returns the key's four-byte id and its signature on a dead letter. A nil Signer
// returns nil.
func (s *Signer) SignLetter(ledger uuid.UUID, d *event.DeadLetter) ([]byte, error) {
	if s == nil {
		return nil, nil
	}
	return s.sign(letterMessage(ledger, d))
}

// SignedLetter reports whether one of the keys signed a dead letter as it is.
func (k Keys) SignedLetter(ledger uuid.UUID, d *event.DeadLetter) bool {
	return len(d.Signature) > 0 && k.signer(letterMessage(ledger, d), d.Signature) != nil
}

// Claimed reports whether a signature starts with the id of one of the keys. If it is then not
// valid, what it covers was changed.
func (k Keys) Claimed(signature []byte) bool {
	return slices.ContainsFunc(k.IDs(), func(id []byte) bool { return bytes.HasPrefix(signature, id) })
}

// LetterTree is the Merkle tree of the record ids that one order retries. The order's event holds
// only the root, so it can name any number of dead letters.
type LetterTree struct {
	Tree
	stored []tlog.Hash
}

// NewLetterTree returns the tree that has the ids as its leaves, in their order.
func NewLetterTree(letters []uuid.UUID) *LetterTree {
	t := new(LetterTree)
	for _, id := range letters {
		t.Append(&t.stored, tlog.RecordHash(id[:]))
	}
	return t
}

// Prove returns the proof of the leaf at an index.
func (t *LetterTree) Prove(index int64) (tlog.RecordProof, error) {
	return tlog.ProveRecord(t.Size(), index, tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) {
		hashes := make([]tlog.Hash, len(indexes))
		for i, index := range indexes {
			hashes[i] = t.stored[index]
		}
		return hashes, nil
	}))
}

// ProvesRetry reports whether a request's dead letter is among the count letters that have a root.
func ProvesRetry(r *event.RetryRequest, count int64, root string) bool {
	hash, err := tlog.ParseHash(root)
	return err == nil && tlog.CheckRecord(r.Proof, count, hash, r.Index, tlog.RecordHash(r.Retry[:])) == nil
}
