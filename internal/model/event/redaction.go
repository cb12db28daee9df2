package event

import (
	"encoding/json"

	"github.com/google/uuid"
)

// Erasures are what an event's hash needs once the event's salt is gone. The
// salt has to go with the first value, or that could be guessed and checked.
type Erasures struct {
	// Salts are those of the fields that are as they were stored, by path.
	Salts map[string][]byte `json:"salts"`
	// Erased are the others.
	Erased map[string]Erased `json:"erased"`
}

// Erased is a field whose value was removed or replaced.
type Erased struct {
	// Commitment is the one to its first value.
	Commitment []byte `json:"commitment"`
	// Salt is that of its correction, if it has one.
	Salt []byte `json:"salt,omitempty"`
}

// JSON returns the value of audit.events.erasures.
func (e *Erasures) JSON() []byte {
	document, _ := json.Marshal(e) // maps of bytes always encode
	return document
}

// Order says what to change of one event or one dead letter. It holds nothing
// of what is to be removed.
type Order struct {
	// By is the audit event that records it.
	By uuid.UUID `json:"by"`

	Event uuid.UUID `json:"event,omitzero"`
	// Batch is the event's batch, by which its archive is found.
	Batch int64 `json:"batch,omitempty"`
	// Fields are the paths to erase, each with its correction or with nil.
	Fields map[string]*Correction `json:"fields,omitempty"`
	Void   bool                   `json:"void,omitempty"`

	Letter uuid.UUID `json:"letter,omitzero"`
}

// Correction is a value that takes the place of another.
type Correction struct {
	Value string `json:"value"`
	Salt  []byte `json:"salt"`
}

// Authorised is an Order's text, with the token that Postgres gave a redactor
// for it. The writer's role can carry such an order out, even after a restore,
// but cannot make the token for a new one.
type Authorised struct {
	Order string `json:"order"`
	Token string `json:"token"`
}
