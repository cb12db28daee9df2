package check

import (
	"net/http"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/issuertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestTheIssuerAndTheClientAreTried(t *testing.T) {
	try := func(o config.OIDC, want ...string) {
		t.Helper()
		assertResults(t, runPart(t, checkOIDC, &config.Settings{API: config.API{OIDC: o}}), want...)
	}
	with := func(changes issuertest.Object) config.OIDC {
		return config.OIDC{Issuer: issuertest.New(t, changes).URL, ClientID: "c"}
	}
	mock := issuertest.New(t, nil)
	try(config.OIDC{})
	try(config.OIDC{Issuer: mock.URL}, "ok oidc issuer")
	try(config.OIDC{Issuer: mock.URL + "/"}, "failed oidc issuer: .*did not match")
	try(with(issuertest.Object{"jwks_uri": mock.URL + "/absent"}), "failed oidc issuer: fetch the keys .* 404")
	try(with(nil), "ok oidc issuer", "ok oidc sign-in")
	try(with(issuertest.Object{"code_challenge_methods_supported": []string{"plain"}}), "ok", "failed oidc sign-in: .* not with S256")
	try(config.OIDC{Issuer: mock.URL, ClientID: "c", RequestScopes: []string{"email", "gruops"}}, "ok", `warning oidc sign-in: .*\["gruops"\]`)
	try(config.OIDC{Issuer: mock.URL, ClientID: "c", ClientSecretFile: t.TempDir()}, "ok", "failed oidc sign-in: read the file")
	mock.OnToken(issuertest.Reply(http.StatusUnauthorized, issuertest.Object{"error": "invalid_client"}))
	try(config.OIDC{Issuer: mock.URL, ClientID: "c"}, "ok", "failed oidc sign-in: the issuer refuses the client")
}

func TestAMisspeltWordInAGroupsScopeIsAWarning(t *testing.T) {
	db := readtest.New(t)
	s := db.Settings
	s.API.OIDC.Groups = []string{"a=admin", "b=viewer:action:viewed", "c=viewer:-action:veiwed", "d=viewer:servce:loans"}
	assertResults(t, runPart(t, checkGroups, s), "ok", "warning .* could not be read", "warning", "warning")
	db.Exec(t, `INSERT INTO audit.actions (name, sentence) VALUES ('VIEWED', 'viewed')`)
	db.Exec(t, `INSERT INTO audit.attribute_keys (name) VALUES ('IP_ADDRESS')`)
	assertResults(t, runPart(t, checkGroups, s), `ok oidc group "a": admin of all`, `ok oidc group "b": viewer of action:viewed`, `warning oidc group "c": .*VIEWED`, `failed oidc group "d": .*servce`)

	s.API.OIDC.Groups = []string{"e=viewer:-service:hr", "f=viewer:-service:hr own:false"}
	assertResults(t, runPart(t, checkGroups, s), `warning oidc group "e": .*add own:false`, `ok oidc group "f"`)
}
