package event

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/schemas"
)

// Fingerprint tells a command that was sent again from another one with the
// same id. It is a version byte and two hashes of what the producer said: one
// of all that can never be erased, and one of the values that can. A redaction
// zeroes the second, because a value could be guessed from it, so the size and
// the layout are the same in every version.
//
// A version stands for one way of reading a writer's record into fields. When
// a release reads some records differently, it raises FingerprintVersion and
// still works out how the earlier versions read them. See AddEarlier.
type Fingerprint [1 + 2*fingerprintPart]byte

// FingerprintVersion is the newest version that this build knows. Version 2 reads
// as version 1 did, and adds the entries that name the branches of unions.
const FingerprintVersion = 2

const fingerprintPart = 12

func (f Fingerprint) version() byte { return f[0] }

// sameContent compares the hashes. Once a redaction has zeroed the stored
// hash of the values, only the other one counts.
func (f Fingerprint) sameContent(stored Fingerprint) bool {
	if f[0] = stored[0]; f == stored {
		return true
	}
	clear(f[1+fingerprintPart:])
	return f == stored
}

// Fingerprints are all those by which a command repeats a stored event.
type Fingerprints struct {
	// Stored is the one that goes into audit.event_ids.
	Stored Fingerprint
	// others are never stored. Each matches stored fingerprints up to its version.
	others []Fingerprint
	// Branches are the sorted paths of the command's entries that name a union's branch.
	Branches []string
}

// NewFingerprints returns the fingerprints of an event that every version reads alike.
func NewFingerprints(e *schemas.AuditEventV1) Fingerprints {
	return Fingerprints{Stored: FingerprintOf(1, e)}
}

// Take makes e, the command as it is stored, the one that Stored stands for.
func (f *Fingerprints) Take(e *schemas.AuditEventV1) {
	f.Stored = FingerprintOf(FingerprintVersion, e)
	f.AddEarlier(f.asVersion1(f.Stored, e))
}

// Allow lets the command also repeat an event that any version stored as e is now.
func (f *Fingerprints) Allow(e *schemas.AuditEventV1) {
	current := FingerprintOf(FingerprintVersion, e)
	if f.Add(current); len(f.Branches) > 0 {
		f.Add(f.asVersion1(current, e))
	}
}

// asVersion1 hashes e a second time only if version 1 read it differently.
func (f *Fingerprints) asVersion1(current Fingerprint, e *schemas.AuditEventV1) Fingerprint {
	if len(f.Branches) == 0 {
		current[0] = 1
		return current
	}
	earlier := *e
	RemoveEntries(&earlier, f.Branches)
	return FingerprintOf(1, &earlier)
}

// RemoveEntries takes the entries of detail and extra that have the sorted paths out
// of e. It leaves the slices that e had as they are.
func RemoveEntries(e *schemas.AuditEventV1, paths []string) {
	listed := func(path string) bool {
		_, found := slices.BinarySearch(paths, path)
		return found
	}
	e.Detail = slices.DeleteFunc(slices.Clone(e.Detail), func(a schemas.Attribute) bool { return listed("detail." + a.Key) })
	e.Extra = slices.DeleteFunc(slices.Clone(e.Extra), func(a schemas.Attribute) bool { return listed("extra." + a.Key) })
	if e.Escaped = slices.DeleteFunc(slices.Clone(e.Escaped), listed); len(e.Escaped) == 0 {
		e.Escaped = nil
	}
}

// Add lets the command also repeat an event that was stored as other. That is
// how it was stored before a field rule came into force, for example.
func (f *Fingerprints) Add(other Fingerprint) { f.others = append(f.others, other) }

// AddEarlier takes the command's fingerprint under an earlier version. Where
// that version reads the command just as this one does, it becomes the one to
// store, so that instances of the earlier release can still compare it.
func (f *Fingerprints) AddEarlier(earlier Fingerprint) {
	if f.Stored.sameContent(earlier) {
		f.Stored[0] = min(f.Stored.version(), earlier.version())
	} else {
		f.Add(earlier)
	}
}

// Match reports whether the command repeats the event with the stored
// fingerprint. It cannot tell for one that a newer release stored, and a guess
// would make a dead letter of a good record, so that is an error.
func (f *Fingerprints) Match(stored Fingerprint) (bool, error) {
	return f.match(stored, FingerprintVersion)
}

func (f *Fingerprints) match(stored Fingerprint, newest byte) (bool, error) {
	if stored.version() > newest {
		return false, outage.Fatalf("its fingerprint has version %d, from a newer auditsink: upgrade this one", stored.version())
	}
	return f.Stored.sameContent(stored) || slices.ContainsFunc(f.others, func(other Fingerprint) bool {
		return stored.version() <= other.version() && other.sameContent(stored)
	}), nil
}

// FingerprintOf hashes the command's fields of e, as that version has read
// them, and nothing that depends on when or where the command was read.
func FingerprintOf(version byte, e *schemas.AuditEventV1) Fingerprint {
	return fingerprintOf(version, e, column.Added)
}

// fingerprintOf is part of the stored format. Only the list of added columns may grow.
func fingerprintOf(version byte, e *schemas.AuditEventV1, added []column.Column) Fingerprint {
	var fixedSpace, valueSpace [512]byte
	fixed := binary.BigEndian.AppendUint64(fixedSpace[:0], uint64(e.EventTime.UnixMicro()))
	for _, s := range [...]string{
		e.Source.Type, e.Source.ID, e.Action, e.Target.Type, e.Target.ID,
		e.Service, e.Outcome, e.ResultCode, e.TraceID, e.SpanID,
	} {
		fixed = appendText(fixed, s)
	}
	values := appendText(valueSpace[:0], e.Message)
	for _, attributes := range [...]schemas.Attributes{e.Source.Meta, e.Target.Meta, e.Detail, e.Extra} {
		fixed = binary.AppendUvarint(fixed, uint64(len(attributes)))
		for _, a := range attributes {
			fixed = appendText(fixed, a.Key)
			if a.Null {
				values = append(values, 0)
			} else {
				values = appendText(append(values, 1), a.Value)
			}
		}
	}
	for _, path := range e.Escaped {
		fixed = appendText(fixed, path)
	}
	for i := range added {
		if c := &added[i]; c.InCommand != nil && c.Text(e) != "" {
			// No escaped path is empty, so the empty text sets a column apart from those.
			fixed = appendText(appendText(appendText(fixed, ""), c.Path), c.Text(e))
		}
	}
	fixedSum, valueSum := sha256.Sum256(fixed), sha256.Sum256(values)
	fingerprint := Fingerprint{version}
	copy(fingerprint[1:], fixedSum[:fingerprintPart])
	copy(fingerprint[1+fingerprintPart:], valueSum[:])
	return fingerprint
}

func appendText(buf []byte, s string) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}
