package event

import (
	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"
)

// RetriedAction is the action of the own event that orders a retry.
const RetriedAction = OwnPrefix + "DEAD_LETTERS_RETRIED"

// The keys of that event's detail that say which dead letters it is about.
const (
	RetryCountKey = "count"
	// RetryRootKey has the Merkle root of their sorted record ids. Earlier releases left it out.
	RetryRootKey = "letters"
)

// RetryRequest is a Request to retry a dead letter, with the proof that it was ordered. Earlier
// releases wrote only Version and Retry, and read only those.
type RetryRequest struct {
	Version int       `json:"version"`
	Retry   uuid.UUID `json:"retry"`
	// Order is the id of the own event that orders it, which comes before the request on the internal topic.
	Order uuid.UUID        `json:"order,omitzero"`
	Index int64            `json:"index,omitempty"`
	Proof tlog.RecordProof `json:"proof,omitempty"`
}
