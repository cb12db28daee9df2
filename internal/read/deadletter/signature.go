package deadletter

import (
	"context"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Signature says whether a dead letter is as it was signed when it was refused.
type Signature string

// The results of CheckSignature.
const (
	SignatureValid      Signature = "valid"
	SignatureMismatch   Signature = "mismatch"
	SignatureMissing    Signature = "missing"
	SignatureUnknownKey Signature = "unknown key"
	// SignatureUnchecked is for a process that cannot read the keys that its settings name.
	SignatureUnchecked Signature = "unchecked"
)

// Warning returns what a person should know before believing the letter, or "".
func (s Signature) Warning() string {
	return map[Signature]string{
		SignatureMismatch:   "this dead letter does not match its signature: it was changed in Postgres",
		SignatureMissing:    "this dead letter has no signature, so it may have been changed in Postgres",
		SignatureUnknownKey: "none of the given keys signed this dead letter, so it may have been changed in Postgres",
		SignatureUnchecked:  "this dead letter's signature was not checked, as the keys or the ledger's id could not be read",
	}[s]
}

// CheckSignature checks a letter with the signing key and the trusted keys. It returns "" if the
// settings name none, or if the letter was erased.
func CheckSignature(ctx context.Context, store *postgres.Store, s config.Ledger, letter *event.DeadLetter) (Signature, error) {
	erased := letter.Signature == nil && len(letter.Key)+len(letter.Headers)+len(letter.Value) == 0
	if erased || s.SigningKeyFile == "" && len(s.TrustedKeys) == 0 {
		return "", nil
	}
	// Whoever reads dead letters may share the instances' settings, and have no right to their private key.
	keys, _ := ledger.Keys(nil).LoadKeys(s.TrustedKeys...)
	if signer, err := ledger.LoadSigner(s.SigningKeyFile); err == nil {
		keys = slices.Concat(keys, signer.Public)
	}
	var ledgerID uuid.UUID
	err := store.View(ctx, "read the ledger's id", func(tx pgx.Tx) (err error) {
		ledgerID, err = postgres.LedgerID(ctx, tx)
		return err
	})
	switch {
	case len(keys) == 0 || postgres.IsDenied(err):
		return SignatureUnchecked, nil
	case err != nil:
		return "", err
	case len(letter.Signature) == 0:
		return SignatureMissing, nil
	case keys.SignedLetter(ledgerID, letter):
		return SignatureValid, nil
	case keys.Claimed(letter.Signature):
		return SignatureMismatch, nil
	}
	return SignatureUnknownKey, nil
}
