package event

import (
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// The meta attributes that say who stands behind an own event.
const (
	// DatabaseRoleKey names the role that queued it. That is the database's word.
	DatabaseRoleKey = "DATABASE_ROLE"
	// VerificationKey is set by ingestion alone, from the signatures that it has checked.
	VerificationKey = "VERIFICATION"
)

// NotVerified is the verification of an own event that no trusted key has signed. Whoever runs
// the database could have written it, in anybody's name.
const NotVerified = "not verified"

const signedBy = "signed by "

// MarkSigners records on an own event the names of the keys that signed it, or that none did.
func MarkSigners(e *schemas.AuditEventV1, names []string) {
	if len(names) == 0 {
		Mark(e, NotVerified)
	} else {
		Mark(e, signedBy+strings.Join(names, " and "))
	}
}

// Mark gives an own event its verification.
func Mark(e *schemas.AuditEventV1, value string) {
	e.Source.Meta = append(slices.Clone(e.Source.Meta), schemas.Attribute{Key: VerificationKey, Value: value})
	e.Source.Meta.Sort()
}

// Verified reports whether ingestion found a trusted signature on an own event.
func Verified(e *schemas.AuditEventV1) bool {
	value, _ := e.Source.Meta.Get(VerificationKey)
	return strings.HasPrefix(value, signedBy) && !slices.Contains(e.Redacted, Prefixes[0]+VerificationKey)
}
