// Package token says who a bearer token stands for. It may be one that
// auditsink made, or a JWT of an OpenID Connect issuer.
package token

import (
	"errors"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Role is what a reader may do. Each includes those before it.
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

// The source types of the events that record what a holder did.
const (
	TypeOwn  = "API_TOKEN"
	TypeOIDC = "OIDC_USER"
)

// Principal is who a token stands for.
type Principal struct {
	Name string `json:"name"`
	// Role is empty for a user to whom the issuer gives none.
	Role      Role       `json:"role"`
	ExpiresAt *time.Time `json:"expiresAt,omitempty"`

	Type string `json:"-"`
	// ID is the token's id, or the issuer's subject. Unlike a name, it is never used again.
	ID string `json:"-"`
	// Inactive is "expired" or "revoked" for a token that no longer works.
	Inactive string `json:"-"`
}

// Actor is the holder as the source of an event.
func (p *Principal) Actor() event.Actor { return event.Actor{Type: p.Type, ID: p.Name} }

// ErrUnknown is for a token that stands for nobody.
var ErrUnknown = errors.New("the token is not valid")
