package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"
)

const statementVersion = 1

// ErrNewerFormat means that a later version of auditsink wrote the data. It cannot be
// checked, which is no sign of tampering.
var ErrNewerFormat = errors.New("it has a newer format than this auditsink knows")

// Statement is a leaf of the ledger. Exactly one of Batch, Drop, Resume, Amend, Order, Catalog
// and LakeDrop is set. Its text is what is hashed and signed, so it is encoded once and never
// re-encoded.
type Statement struct {
	Version int       `json:"version"`
	Ledger  uuid.UUID `json:"ledger"`
	Batch   *Batch    `json:"batch,omitempty"`
	Drop    *Drop     `json:"drop,omitempty"`
	Resume  *Resume   `json:"resume,omitempty"`
	Amend   *Amend    `json:"amend,omitempty"`
	Order   *Order    `json:"order,omitempty"`
	Catalog *Catalog  `json:"catalog,omitempty"`
	// LakeDrop is a kind of its own, so that no verifier takes it for a drop from Postgres.
	LakeDrop *LakeDrop `json:"lakeDrop,omitempty"`
}

// Batch says that a transaction stored these events.
type Batch struct {
	ID     int64     `json:"id"`
	Events int64     `json:"events"`
	Root   tlog.Hash `json:"root"`
}

// Holds reports whether the entries have the statement's count and Merkle root.
func (b *Batch) Holds(entries Entries) bool {
	return int64(len(entries)) == b.Events && entries.Root() == b.Root
}

// Drop says that retention removed the events with From <= time < To whose batch id is
// below BeforeBatch.
type Drop struct {
	From        time.Time `json:"from"`
	To          time.Time `json:"to"`
	BeforeBatch int64     `json:"beforeBatch"`
	// Archived is how many statements had been archived at the time of the drop. The
	// archive must still have their events: the drop does not account for one that is
	// missing there.
	Archived int64 `json:"archived,omitempty"`

	// Time is when the month was dropped, by the clock of the process that signed. A drop
	// without it is from a version that stated none of the members below either.
	Time time.Time `json:"time,omitzero"`
	// Sealed is the size of the ledger that the process checked.
	Sealed int64 `json:"sealed,omitempty"`
	// Unarchived is set if the process did not require the events to be in the archive.
	Unarchived bool `json:"unarchived,omitempty"`
	// Holds are the holds in force that the process took into account, and found not to cover
	// the month. Each is the id of the own event that placed it.
	Holds []uuid.UUID `json:"holds,omitempty"`
	// Lake is how many statements the lake had taken in, or 0 if there was no lake. The process
	// found each dropped event in the lake's files, unless a LakeDrop covers it, so the drop does not
	// account for one that is missing there.
	Lake int64 `json:"lake,omitempty"`
}

// Covers reports whether the drop accounts for an event being gone.
func (d *Drop) Covers(batchID int64, eventTime time.Time) bool {
	return batchID < d.BeforeBatch && !eventTime.Before(d.From) && eventTime.Before(d.To)
}

// Follows reports whether the drop, which is at an index of the ledger, can have removed events of
// the batch whose statement is at batchIndex. Retention drops only what is sealed, while BeforeBatch
// is the database's word, and could reach batches that are stored later.
func (d *Drop) Follows(index, batchIndex int64) bool {
	return batchIndex < index && (d.Sealed == 0 || batchIndex < d.Sealed)
}

// Resume says that an operator began a new era, because the database no longer
// held the tree of a checkpoint that was published.
type Resume struct {
	Era  int       `json:"era"`
	Time time.Time `json:"time"`
	// Kept is how many statements the new era took over.
	Kept int64 `json:"kept"`
	// Abandoned is the published checkpoint, as it was signed.
	Abandoned string `json:"abandoned"`
	// Event is the audit event that says who did this, and why.
	Event string `json:"event"`
}

// Text encodes the statement for a ledger.
func (s Statement) Text(ledger uuid.UUID) (string, error) {
	s.Version, s.Ledger = statementVersion, ledger
	text, err := json.Marshal(s)
	return string(text), err
}

// ParseStatement reads a statement's text.
func ParseStatement(text string) (s Statement, err error) {
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		return s, fmt.Errorf("it is malformed: %w", err)
	}
	if s.Version != statementVersion {
		return s, ErrNewerFormat
	}
	return s, nil
}
