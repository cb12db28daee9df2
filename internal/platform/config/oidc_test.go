package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const issuerSettings = "oidc-issuer: https://login.example.com\noidc-client-id: viewer\n"

func TestGroupsReadAlikeFromEverySource(t *testing.T) {
	want := []Grant{{"cn=admin,ou=Bank Staff", "viewer", ""}, {"loans", "auditor", `action:VIEWED,LOGIN detail.k:"a\"=admin"`}}
	first, second := "cn=admin,ou=Bank Staff=viewer", "loans = auditor: "+want[1].Scope
	expect := func(s *Settings, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if got, err := s.API.OIDC.Grants(); !slices.Equal(got, want) || s.API.OIDC.Audience != "viewer" {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	expect(parse(t, issuerSettings, "--oidc-groups", first, "--oidc-groups", second))
	expect(parse(t, issuerSettings+fmt.Sprintf("oidc-groups: ['%s', '%s']", first, second)))
	t.Setenv("AUDITSINK_OIDC_GROUPS", first+"\n"+second+"\n")
	expect(parse(t, issuerSettings))
}

func TestWrongOIDCSettingsAreRefusedAtStart(t *testing.T) {
	var many []string
	for i := range 200 {
		many = append(many, fmt.Sprintf("g%d=viewer:service:%060d", i, i))
	}
	for settings, want := range map[string]string{
		issuerSettings + "oidc-groups: [loans=auditer]":                       "must be GROUP=ROLE",
		issuerSettings + "oidc-groups: [=viewer]":                             "must be GROUP=ROLE",
		issuerSettings + "oidc-groups: ['loans=viewer service:loans']":        "must be GROUP=ROLE",
		issuerSettings + "oidc-groups: ['loans=viewer: ']":                    "an empty scope",
		issuerSettings + "oidc-groups: ['loans=viewer:a) OR (b']":             `the scope of "loans"`,
		issuerSettings + "oidc-groups: ['" + strings.Join(many, "','") + "']": "a user who has them all",
		issuerSettings + "oidc-client-secret: a\noidc-client-secret-file: b":  "keep one",
		"oidc-groups: [staff=viewer]":                                         "need --oidc-issuer",
		"oidc-client-id: viewer":                                              "need --oidc-issuer",
		"oidc-client-secret: a":                                               "need --oidc-client-id",
		"oidc-issuer: https://login.example.com":                              "go together",
		"oidc-issuer: http://login.example.com\noidc-client-id: viewer":       "must start with https://",
	} {
		if _, err := parse(t, settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200s gave %v, want %q", settings, err, want)
		}
	}
}
