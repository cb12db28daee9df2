package config

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// OIDC names the issuer whose tokens are accepted beside auditsink's own.
type OIDC struct {
	Issuer     string `name:"oidc-issuer" placeholder:"URL" help:"Accept JWTs of this OpenID Connect issuer."`
	Audience   string `name:"oidc-audience" help:"The audience that those must name, or their client_id if they name none. --oidc-client-id if unset."`
	RolesClaim string `name:"oidc-roles-claim" default:"roles" help:"The claim that lists roles. Dots lead into objects: realm_access.roles."`
	RolePrefix string `name:"oidc-role-prefix" help:"What the issuer puts before viewer, auditor and admin."`
	NameClaim  string `name:"oidc-name-claim" default:"sub" help:"The claim that names the reader in the log."`

	// Commas occur in both the names of groups and in scopes, so lines separate these.
	Groups      []string `name:"oidc-groups" sep:"\n" placeholder:"GROUP=ROLE[:SCOPE]" help:"Gives a group's members a role, for the events that a search expression matches. Repeat it, or give one on each line."`
	GroupsClaim string   `name:"oidc-groups-claim" default:"groups" help:"The claim that lists groups. Dots lead into objects."`

	ClientID         string   `name:"oidc-client-id" help:"Let people sign in to the viewer at the issuer, which knows it as this client."`
	ClientSecret     Hidden   `name:"oidc-client-secret" placeholder:"SECRET" help:"The client's secret, unless it is a public client."`
	ClientSecretFile string   `name:"oidc-client-secret-file" placeholder:"FILE" help:"A file that holds it."`
	RequestScopes    []string `name:"oidc-request-scopes" placeholder:"NAME" help:"The OAuth scopes that a sign-in asks for, beside openid. If unset, those of profile, email and groups that the issuer lists."`
}

// Secret returns the client's secret.
func (o OIDC) Secret() Secret {
	return Secret{flag: "oidc-client-secret", value: o.ClientSecret, file: o.ClientSecretFile}
}

// Grant gives the members of a group a role, for the events that Scope matches. An empty
// Scope matches all.
type Grant struct{ Group, Role, Scope string }

// A group may be an LDAP name, which has equals signs of its own, so it ends at the first one that a role follows.
var grantForm = regexp.MustCompile(`(?s)^(.+?)\s*=\s*(viewer|auditor|admin)\s*(?:(:)\s*(.*))?$`)

// Grants reads Groups. If one of them is invalid, it returns none.
func (o OIDC) Grants() (grants []Grant, err error) {
	var f problemList
	for _, text := range o.Groups {
		parts := grantForm.FindStringSubmatch(text)
		switch {
		case parts == nil:
			f.add(fmt.Errorf("--oidc-groups %q must be GROUP=ROLE or GROUP=ROLE:SCOPE, with the role viewer, auditor or admin", text))
		case parts[3] != "" && parts[4] == "":
			f.add(fmt.Errorf("--oidc-groups %q has an empty scope: leave the colon out to allow all events", text))
		default:
			if err := filter.CheckScope(parts[4]); parts[4] != "" && err != nil {
				f.add(fmt.Errorf("--oidc-groups: the scope of %q: %w", parts[1], err))
			}
			grants = append(grants, Grant{Group: parts[1], Role: parts[2], Scope: parts[4]})
		}
	}
	if err := errors.Join(f...); err != nil {
		return nil, err
	}
	return grants, nil
}

// ScopeOf returns the expression for all the events that some grant of exactly this role
// covers, and whether there is such a grant.
func ScopeOf(grants []Grant, role string) (scope string, given bool) {
	var scopes []string
	for _, g := range grants {
		if g.Role == role && !slices.Contains(scopes, g.Scope) {
			scopes = append(scopes, g.Scope)
		}
	}
	switch {
	case len(scopes) == 0 || slices.Contains(scopes, ""):
		return "", len(scopes) > 0
	case len(scopes) == 1:
		return scopes[0], true
	}
	return "(" + strings.Join(scopes, ") OR (") + ")", true
}

// IsProtected reports whether nobody on the network can read or change what is sent to a URL.
func IsProtected(u *url.URL) bool {
	return u.Scheme == "https" || u.Scheme == "http" && (u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback())
}

func (f *problemList) completeOIDC(o *OIDC) {
	o.Groups, o.RequestScopes = trimList(o.Groups), strings.Fields(strings.Join(o.RequestScopes, " "))
	f.add(o.Secret().check())
	f.require(o.ClientID != "" || !o.Secret().IsSet() && len(o.RequestScopes) == 0, "--oidc-client-secret and --oidc-request-scopes need --oidc-client-id")
	if o.Issuer == "" {
		f.require(o.Audience == "", "--oidc-issuer and --oidc-audience go together: set both")
		f.require(o.ClientID == "" && len(o.Groups) == 0, "--oidc-client-id and --oidc-groups need --oidc-issuer")
		return
	}
	if o.Audience == "" {
		o.Audience = o.ClientID
	}
	f.require(o.Audience != "", "--oidc-issuer and --oidc-audience go together: set both, or set --oidc-client-id")
	u, err := parseHTTP("oidc-issuer", o.Issuer)
	if f.add(err); err == nil {
		f.require(IsProtected(u), "--oidc-issuer must start with https://, or anyone on the way could hand out roles")
		f.require(u.User == nil, "--oidc-issuer must hold no credentials")
	}

	grants, err := o.Grants()
	f.add(err)
	// One user may be in all the groups of a role that have a scope, and those scopes must then fit in one expression.
	grants = slices.DeleteFunc(grants, func(g Grant) bool { return g.Scope == "" })
	checked := map[string]bool{}
	for _, g := range grants {
		if checked[g.Role] {
			continue
		}
		checked[g.Role] = true
		scope, _ := ScopeOf(grants, g.Role)
		if err := filter.CheckScope(scope); err != nil {
			f.add(fmt.Errorf("--oidc-groups: the scopes of the role %s are too much for a user who has them all: %w", g.Role, err))
		}
	}
}
