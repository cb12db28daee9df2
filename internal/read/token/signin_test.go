package token

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/auditsink/auditsink/internal/dev/testenv/issuertest"
	"github.com/auditsink/auditsink/internal/platform/config"
)

const viewerURL = "https://audit.example.com/"

func signInSettings(mock *issuertest.Issuer) config.OIDC {
	return config.OIDC{Issuer: mock.URL, Audience: "audit", ClientID: "audit", RolesClaim: "roles", NameClaim: "email"}
}

func TestASignInStartsWithFreshSecrets(t *testing.T) {
	issuer := NewIssuer(signInSettings(issuertest.New(t, object{"end_session_endpoint": "javascript:alert(1)"})))
	first, err := issuer.StartSignIn(viewerURL, false)
	if err != nil {
		t.Fatal(err)
	}
	_, query, _ := strings.Cut(first.URL, "?")
	if want := (url.Values{
		"client_id": {"audit"}, "response_type": {"code"}, "redirect_uri": {viewerURL}, "scope": {"openid email"}, "state": {first.State},
		"code_challenge_method": {"S256"}, "code_challenge": {oauth2.S256ChallengeFromVerifier(first.Verifier)}, "nonce": {nonceOf(first.Verifier)},
	}).Encode(); query != want || first.SignOutURL != "" {
		t.Errorf("got %+v, want %s", first, want)
	}
	second, err := issuer.StartSignIn(viewerURL, true)
	if err != nil || second.State == first.State || second.Verifier == first.Verifier || !strings.Contains(second.URL, "prompt=login") {
		t.Errorf("got %+v, %v", second, err)
	}
	for _, endpoint := range []object{{"authorization_endpoint": "javascript:alert(1)"}, {"token_endpoint": "http://login.invalid/token"}} {
		if _, err := NewIssuer(signInSettings(issuertest.New(t, endpoint))).StartSignIn(viewerURL, false); err == nil {
			t.Errorf("%v was accepted", endpoint)
		}
	}
}

func TestFinishingASignIn(t *testing.T) {
	mock := issuertest.New(t, object{"authorization_response_iss_parameter_supported": true})
	settings := signInSettings(mock)
	settings.ClientSecret = "hush"
	issuer := NewIssuer(settings)
	callback := Callback{Code: "code", Verifier: "verifier", Issuer: mock.URL, Viewer: viewerURL}
	idWith := func(changes object) string {
		claims := object{"nonce": nonceOf(callback.Verifier), "roles": "viewer", "email": "u@example.com"}
		maps.Copy(claims, changes)
		return mock.Sign(claims)
	}
	tokens := func(access, id string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if _, secret, _ := r.BasicAuth(); secret != "hush" || r.FormValue("code_verifier") != "verifier" || r.FormValue("redirect_uri") != viewerURL {
				t.Errorf("the issuer was sent %v", r.Form)
			}
			issuertest.Reply(http.StatusOK, object{"access_token": access, "id_token": id})(w, r)
		}
	}

	id, access := idWith(nil), mock.Sign(object{"roles": "viewer", "email": "u@example.com"})
	nameless := mock.Sign(object{"roles": "auditor"})
	for given, want := range map[string]string{
		access: access, nameless: nameless, "opaque": id, mock.Sign(nil): id, mock.Sign(object{"aud": "other", "roles": "admin"}): id,
		mock.Sign(object{"aud": nil, "client_id": "audit", "roles": "viewer"}): id,
	} {
		mock.OnToken(tokens(given, id))
		if got, err := issuer.FinishSignIn(t.Context(), callback); got != want || err != nil {
			t.Errorf("the access token %s gave %s, %v", given, got, err)
		}
	}

	refused := func(issuer *Issuer, c Callback, byTheIssuer bool, want string) {
		t.Helper()
		got, err := issuer.FinishSignIn(t.Context(), c)
		if got != "" || err == nil || errors.Is(err, ErrUnknown) != byTheIssuer || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
	}
	for _, iss := range []string{"", "https://other.invalid"} {
		wrong := callback
		wrong.Issuer = iss
		refused(issuer, wrong, true, "the answer is from another issuer")
	}
	settings.Audience = "api"
	mock.OnToken(tokens(access, id))
	refused(NewIssuer(settings), callback, true, "accepts neither")
	for want, answer := range map[string]http.HandlerFunc{
		"no ID token":                 tokens(access, ""),
		"another sign-in":             tokens(access, idWith(object{"nonce": nonceOf("stolen")})),
		`another client: aud is ["x`:  tokens(access, idWith(object{"aud": "x"})),
		`another client: aud is ["au`: tokens(access, idWith(object{"aud": []string{"audit", "x"}, "azp": "x"})),
		"it is from another issuer":   tokens(access, idWith(object{"iss": "https://other.invalid"})),
		"invalid_client: not [hid":    issuertest.Reply(http.StatusUnauthorized, object{"error": "invalid_client", "error_description": "not hush"}),
	} {
		mock.OnToken(answer)
		refused(issuer, callback, true, want)
	}
	for want, answer := range map[string]http.HandlerFunc{
		"status 503": issuertest.Reply(http.StatusServiceUnavailable, object{"error": "server_error", "echo": "hush"}),
		"status 307": http.RedirectHandler(mock.URL+"/elsewhere", http.StatusTemporaryRedirect).ServeHTTP,
	} {
		mock.OnToken(answer)
		refused(issuer, callback, false, want)
	}
}
