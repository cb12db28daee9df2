package token

import (
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestARoleComesOnlyWithItsOwnScopes(t *testing.T) {
	issuer := NewIssuer(config.OIDC{Issuer: "https://unused.invalid", RolesClaim: "roles", RolePrefix: "audit-", GroupsClaim: "cognito:groups", Groups: []string{
		"staff=viewer", "tellers=viewer:service:branch", "loans=auditor:service:loans", "cards=auditor:service:cards OR service:atm",
		"Auditors=auditor", "ops=admin:service:ops", "audit-viewer=viewer:service:web",
	}})
	for _, c := range []struct {
		roles, groups any
		want          string
	}{
		{nil, []any{"staff"}, "viewer "},
		{nil, []any{"tellers", "staff"}, "viewer "},
		{nil, []any{"staff", "loans"}, "auditor service:loans"},
		{nil, []any{"cards", "tellers", "loans"}, "auditor (service:loans) OR (service:cards OR service:atm)"},
		{nil, []any{"loans", "Auditors"}, "auditor "},
		{nil, []any{"Auditors", "ops", "staff"}, "admin service:ops"},
		{"audit-auditor", []any{"ops"}, "admin service:ops"},
		{"audit-auditor", []any{"tellers"}, "auditor "},
		{"other audit-admin", nil, "admin "},
		{[]any{"audit-viewer"}, []any{"audit-viewer"}, "viewer service:web"},
		{[]any{"audit-viewer"}, nil, " "},
		{nil, "Auditors", "auditor "},
		{nil, "Former Auditors", " "},
		{[]any{"loans"}, []any{"auditors", "admin", "audit-admin", 7}, " "},
	} {
		var p Principal
		issuer.authorize(&p, object{"roles": c.roles, "cognito:groups": c.groups})
		if got := string(p.Role) + " " + p.Scope; got != c.want || (p.Role == "") != strings.Contains(p.NoRole, "cognito:groups") {
			t.Errorf("%v and %v gave %+v, want %q", c.roles, c.groups, p, c.want)
		}
	}
}
