// Package bundle writes and checks evidence bundles: some events, and the
// proofs that a signed checkpoint covers them. Of other events a bundle holds
// only hashes. docs/ledger-format.md specifies it.
package bundle

import (
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

const version = 1

// line is one line of a bundle. Exactly one of its fields is set.
type line struct {
	Bundle    *header        `json:"bundle,omitempty"`
	Statement *ledger.Proven `json:"statement,omitempty"`
	Event     *provenEvent   `json:"event,omitempty"`
	Stamp     *stamp.Stamp   `json:"stamp,omitempty"`
	End       *end           `json:"end,omitempty"`
}

type header struct {
	Version    int    `json:"version"`
	Checkpoint string `json:"checkpoint"`
}

// provenEvent is an event with its inclusion proof in a batch: that of the last batch
// statement before it.
type provenEvent struct {
	Record *ledger.Record   `json:"record"`
	Index  int64            `json:"index"`
	Proof  tlog.RecordProof `json:"proof"`
}

type end struct {
	Events int64 `json:"events"`
}
