package token

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// authorize gives a user the highest role that the claims allow, with the scopes of that role
// alone. A wider scope that came with a lower role would let the user export, decrypt or discard
// what they were only allowed to view.
func (i *Issuer) authorize(p *Principal, claims map[string]any) {
	named, groups := stringList(claim(claims, i.settings.RolesClaim)), groupList(claim(claims, i.settings.GroupsClaim))
	held := slices.DeleteFunc(slices.Clone(i.grants), func(g config.Grant) bool { return !slices.Contains(groups, g.Group) })
	for _, role := range roles {
		// A mapped group that is spelt like a role must not lose its scope by being read as that role.
		name := i.settings.RolePrefix + string(role)
		if slices.Contains(named, name) && !slices.ContainsFunc(i.grants, func(g config.Grant) bool { return g.Group == name }) {
			held = append(held, config.Grant{Role: string(role)})
		}
	}
	for _, role := range slices.Backward(roles) {
		if scope, given := config.ScopeOf(held, string(role)); given {
			p.Role, p.Scope = role, scope
			return
		}
	}
	p.NoRole = fmt.Sprintf("the claim %q has %q", i.settings.RolesClaim, named)
	if len(i.grants) > 0 {
		p.NoRole += fmt.Sprintf(", and %q has %q", i.settings.GroupsClaim, groups)
	}
	if len(named)+len(groups) == 0 {
		p.NoRole += fmt.Sprintf("; the token's claims are %q", slices.Sorted(maps.Keys(claims)))
	}
}

// claim returns the claim at a dotted path. A claim's own name may contain dots, as a URL
// does.
func claim(claims map[string]any, path string) any {
	if value, found := claims[path]; found {
		return value
	}
	for name, value := range claims {
		inner, isObject := value.(map[string]any)
		if rest, found := strings.CutPrefix(path, name+"."); found && isObject {
			if value := claim(inner, rest); value != nil {
				return value
			}
		}
	}
	return nil
}

// stringList reads a list of strings, or one string with spaces between them.
func stringList(value any) (list []string) {
	if text, ok := value.(string); ok {
		return strings.Fields(text)
	}
	items, _ := value.([]any)
	for _, item := range items {
		if text, ok := item.(string); ok {
			list = append(list, text)
		}
	}
	return list
}

// groupList reads a list of groups, or one group. A group's name may have spaces in it, so a
// member of "Former Auditors" must not pass for one of "Auditors".
func groupList(value any) []string {
	if text, ok := value.(string); ok {
		return []string{text}
	}
	return stringList(value)
}
