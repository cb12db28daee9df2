// Package token authenticates the API's bearer tokens. A token is either one that
// auditsink created, or a JWT from an OpenID Connect issuer.
package token

import (
	"errors"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Role says what a reader may do. Each role includes those listed before it.
type Role string

// The roles.
const (
	Viewer  Role = "viewer"
	Auditor Role = "auditor"
	Admin   Role = "admin"
)

var roles = []Role{Viewer, Auditor, Admin}

// Includes reports whether r may do what needs the other role.
func (r Role) Includes(other Role) bool { return slices.Index(roles, r) >= slices.Index(roles, other) }

// The source types of the events that record what a principal did.
const (
	TypeOwn  = "API_TOKEN"
	TypeOIDC = "OIDC_USER"
)

// Principal is the person or program that a token identifies.
type Principal struct {
	Name string `json:"name"`
	// Role is empty for a user to whom the issuer gives none.
	Role      Role       `json:"role"`
	ExpiresAt *time.Time `json:"expiresAt,omitempty"`
	// Scope is a search expression that matches the events which the principal may read. If it is
	// empty, all may be read.
	Scope string `json:"scope,omitempty"`

	Type string `json:"-"`
	// ID is the token's id, or the JWT's subject. Unlike a name, it is never reused.
	ID string `json:"-"`
	// Inactive is "expired" or "revoked" for a token that no longer works.
	Inactive string `json:"-"`
	// NoRole says, for the server's log, why the issuer's claims give no role.
	NoRole string `json:"-"`
}

// Actor returns the principal as the source of an own event.
func (p *Principal) Actor() event.Actor { return event.Actor{Type: p.Type, ID: p.Name} }

// ErrUnknown is returned for a token that identifies nobody.
var ErrUnknown = errors.New("the token is not valid")
