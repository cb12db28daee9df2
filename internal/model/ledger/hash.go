// Package ledger holds the formats of the tamper-evident ledger, and does no
// I/O but to read key files. docs/ledger-format.md specifies them.
//
// An event is hashed into an Entry. A batch's entries make a Merkle tree,
// whose root goes into a Statement that the writer signs. The statements make
// a second tree, whose root goes into a Checkpoint that the sealer signs.
package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
)

// SaltSize is the length of an event's salt, and of a field's.
const SaltSize = 16

// ContentHash covers every stored column of an event but its id and time,
// which are in its Entry, and the marks of amendments, which have statements.
// An erasable value enters as a salted commitment, so that it can be removed
// later while the hash stays as it is.
func ContentHash(e *event.Event) [sha256.Size]byte { return contentHash(e, column.Added) }

// contentHash is part of the stored format. Only the list of added columns may
// grow: one enters by name, and only where it has a value, so an event that was
// stored before the column existed keeps its hash.
func contentHash(e *event.Event, added []column.Column) [sha256.Size]byte {
	var space [1024]byte
	buf := space[:0]
	for _, n := range [...]int64{e.IngestedAt.UnixMicro(), e.BatchID, int64(e.KafkaPartition), e.KafkaOffset, e.SchemaID} {
		buf = binary.BigEndian.AppendUint64(buf, uint64(n))
	}
	for _, s := range [...]string{
		e.Source.Type, e.Source.ID, e.Action, e.Target.Type, e.Target.ID,
		e.Service, e.Outcome, e.ResultCode, e.TraceID, e.SpanID,
		e.Category, e.Severity, e.OriginalEventID, e.KafkaTopic, e.SchemaGUID, e.Origin,
	} {
		buf = appendText(buf, s)
	}
	buf = binary.BigEndian.AppendUint32(buf, uint32(len(e.Escaped)))
	for _, path := range e.Escaped {
		buf = appendText(buf, path)
	}
	salts := fieldSalts{eventSalt: e.Salt}
	for f := range e.Fields {
		var commitment [sha256.Size]byte
		if e.Erasures == nil {
			commitment = commit(salts.next(), f)
		} else {
			commitment = commitmentOf(e.Erasures, f)
		}
		buf = append(appendPath(buf, f), commitment[:]...)
	}
	for i := range added {
		if value := added[i].Text(&e.AuditEventV1); value != "" {
			buf = appendText(appendText(buf, added[i].Path), value)
		}
	}
	return sha256.Sum256(buf)
}

// commitmentOf returns the commitment to the value that a field was stored with.
// For an erased field that is the stored commitment. Whether the ledger allows
// the field to be erased is checked apart, against the amend statements.
func commitmentOf(erasures *event.Erasures, f event.Field) [sha256.Size]byte {
	if erased, found := erasures.Erased[f.Path()]; found {
		return [sha256.Size]byte(erased.Commitment)
	}
	return commit([SaltSize]byte(erasures.Salts[f.Path()]), f)
}

// HasValidSalts reports whether an event has just the salts and commitments that
// its fields call for. One that has not must not be hashed.
func HasValidSalts(e *event.Event) bool {
	if e.Erasures == nil {
		return len(e.Salt) == SaltSize && !e.Corrected && len(e.Redacted) == 0
	}
	fields := 0
	for f := range e.Fields {
		erased, found := e.Erasures.Erased[f.Path()]
		switch fields++; {
		case !found && len(e.Erasures.Salts[f.Path()]) == SaltSize:
		case len(erased.Commitment) != sha256.Size:
			return false
		case f.Null && erased.Salt != nil, !f.Null && len(erased.Salt) != SaltSize:
			return false
		}
	}
	return e.Salt == nil && e.Corrected && len(e.Redacted) > 0 && fields == len(e.Erasures.Salts)+len(e.Erasures.Erased) &&
		slices.Equal(e.Redacted, slices.Sorted(maps.Keys(e.Erasures.Erased)))
}

// fieldSalts gives each field in turn a salt that tells nothing of the others'.
// One hash makes two.
type fieldSalts struct {
	eventSalt []byte
	given     uint32
	pair      [2 * SaltSize]byte
}

func (s *fieldSalts) next() [SaltSize]byte {
	n := s.given
	if s.given++; n%2 == 0 {
		var space [SaltSize + 4]byte
		s.pair = sha256.Sum256(binary.BigEndian.AppendUint32(append(space[:0], s.eventSalt...), n/2))
	}
	return [SaltSize]byte(s.pair[n%2*SaltSize:])
}

func commit(salt [SaltSize]byte, f event.Field) [sha256.Size]byte {
	var space [256]byte
	buf := append(space[:0], salt[:]...)
	if f.Null {
		return sha256.Sum256(append(buf, 0))
	}
	return sha256.Sum256(append(append(buf, 1), f.Value...))
}

func appendText(buf []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint32(buf, uint32(len(s))), s...)
}

// appendPath is appendText of f.Path(), without building the string.
func appendPath(buf []byte, f event.Field) []byte {
	buf = binary.BigEndian.AppendUint32(buf, uint32(len(f.Prefix)+len(f.Key)))
	return append(append(buf, f.Prefix...), f.Key...)
}
