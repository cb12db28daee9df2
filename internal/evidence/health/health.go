// Package health says how far signing, time stamping and witnessing have got, and what has stopped.
// It takes a few rows from Postgres and asks nobody else, so it can be polled. It reads no event:
// only `auditsink verify` shows that those are intact.
package health

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// The values of Report.State, from the best to the worst.
const (
	sound    = "sound"
	unsigned = "unsigned"
	troubled = "problem"
	halted   = "halted"
)

// What can be halted.
const (
	Sealing   = "sealing"
	Ingestion = "ingestion"
)

// Report is the state of the ledger. Any reader may see it, so it quotes no URL and no error of a
// witness or an authority.
type Report struct {
	State    string   `json:"state"`
	Halted   []string `json:"halted"`
	Problems []string `json:"problems"`
	Unsealed int64    `json:"unsealed"`

	Signing    Progress   `json:"signing"`
	Stamping   Progress   `json:"stamping"`
	Witnessing Witnessing `json:"witnessing"`
}

// Progress is how far signing or stamping has got. Configured means that this process has the
// settings for it, or that the database shows that an instance has had them.
type Progress struct {
	Configured bool  `json:"configured"`
	Last       *Mark `json:"last"`
}

// Mark is a checkpoint that was signed, stamped or cosigned. Unless SignatureChecked is set, that is
// only the database's word.
type Mark struct {
	Size             int64     `json:"size"`
	At               time.Time `json:"at,omitzero"`
	SignatureChecked bool      `json:"signatureChecked"`
}

// Halt notes that something has stopped, and why.
func (r *Report) Halt(what, problem string) {
	if !slices.Contains(r.Halted, what) {
		r.Halted = append(r.Halted, what)
	}
	r.State, r.Problems = halted, append(r.Problems, problem)
}

func (r *Report) report(problem string) {
	if r.Problems = append(r.Problems, problem); r.State != halted {
		r.State = troubled
	}
}

type reader struct {
	Report
	tx       pgx.Tx
	settings *config.Settings
	keys     ledger.Keys
	now      time.Time
}

// Read returns the report. tx must be a snapshot, and keys may be empty. What counts as late follows
// from the settings, so a process that lacks those of stamps or witnesses finds none of them late.
func Read(ctx context.Context, tx pgx.Tx, s *config.Settings, keys ledger.Keys, now time.Time) (*Report, error) {
	r := &reader{Report{State: sound, Halted: []string{}, Problems: []string{}}, tx, s, keys, now}
	newest, err := r.readSigning(ctx)
	if err == nil {
		err = r.readStamping(ctx)
	}
	if err == nil {
		err = r.readWitnessing(ctx, newest)
	}
	if newest == nil && r.State == sound {
		r.State = unsigned
	}
	return &r.Report, err
}
