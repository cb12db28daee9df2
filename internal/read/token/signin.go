package token

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// SignIn is the start of the authorization code flow with PKCE. The browser goes to URL and keeps
// the rest, so the server has no state and any instance can finish the sign-in.
type SignIn struct {
	URL      string `json:"url"`
	State    string `json:"state"`
	Verifier string `json:"verifier"`
	// SignOutURL ends the user's session at the issuer. It is empty if the issuer has no such page.
	SignOutURL string `json:"signOutUrl,omitempty"`
}

// Callback is what the browser brings back from the issuer, once it has compared the state.
type Callback struct {
	Code, Verifier string
	// Issuer is the parameter iss of RFC 9207, which not every issuer sends.
	Issuer string
	// Viewer is the address to which the issuer sent the browser.
	Viewer string
}

// StartSignIn prepares a sign-in that returns to the viewer's address. The browser supplies that
// address, since only it knows what a proxy has made of it, and the issuer refuses one that is not
// registered. With again, the issuer is asked not to rely on the session that it has.
func (i *Issuer) StartSignIn(viewer string, again bool) (*SignIn, error) {
	client, known, err := i.client(viewer)
	if err != nil {
		return nil, err
	}
	s := &SignIn{State: rand.Text(), Verifier: oauth2.GenerateVerifier()}
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(s.Verifier), oidc.Nonce(nonceOf(s.Verifier))}
	if again {
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"))
	}
	s.URL = client.AuthCodeURL(s.State, options...)
	if u, err := url.Parse(known.SignOutURL); err == nil && config.IsProtected(u) {
		// Amazon Cognito requires logout_uri, and other issuers do not know it. The ID token is not
		// sent as a hint, since it may be what the API accepts.
		values := u.Query()
		values.Set("client_id", client.ClientID)
		values.Set("logout_uri", viewer)
		u.RawQuery = values.Encode()
		s.SignOutURL = u.String()
	}
	return s, nil
}

// nonceOf ties the ID token to the verifier, so that a stolen code is useless even at an issuer
// that ignores PKCE.
func nonceOf(verifier string) string { return oauth2.S256ChallengeFromVerifier("nonce " + verifier) }

// FinishSignIn redeems the code, and returns a JWT that Authenticate accepts, or a *Refusal. Any
// other error means that the issuer is unavailable.
func (i *Issuer) FinishSignIn(ctx context.Context, c Callback) (jwt string, err error) {
	client, known, err := i.client(c.Viewer)
	if err != nil {
		return "", err
	}
	if c.Issuer != i.settings.Issuer && (c.Issuer != "" || known.NamesItself) {
		return "", refuse("the answer is from another issuer", "iss is %q, and --oidc-issuer is %q", c.Issuer, i.settings.Issuer)
	}
	tokens, err := redeem(ctx, client, c.Code, c.Verifier)
	if answer, ok := errors.AsType[*issuerError](err); ok {
		return "", refuse("the issuer refused the code", "%v", answer)
	} else if err != nil {
		return "", err
	}
	idToken, _ := tokens.Extra("id_token").(string)
	if idToken == "" {
		return "", &Refusal{Reason: "the issuer gave no ID token"}
	}
	verified, claims, err := i.verify(ctx, idToken)
	if err != nil {
		return "", err
	}
	if party, named := claims["azp"]; !slices.Contains(verified.Audience, client.ClientID) || named && party != client.ClientID {
		return "", refuse("the ID token is for another client", "aud is %q, and --oidc-client-id is %q", verified.Audience, client.ClientID)
	}
	if verified.Nonce != nonceOf(c.Verifier) {
		return "", &Refusal{Reason: "the ID token is of another sign-in"}
	}
	return i.choose(ctx, tokens.AccessToken, idToken)
}

// choose returns the access token, unless the ID token serves better: some issuers' access tokens
// are opaque, are meant for another API, or lack the user's groups or name.
func (i *Issuer) choose(ctx context.Context, accessToken, idToken string) (string, error) {
	byAccess, accessErr := i.Authenticate(ctx, accessToken)
	byID, idErr := i.Authenticate(ctx, idToken)
	switch {
	case accessErr != nil && idErr != nil:
		if !errors.Is(accessErr, ErrUnknown) {
			return "", accessErr
		}
		return "", refuse("the API accepts neither of the issuer's tokens", "the access token: %v; the ID token: %v", accessErr, idErr)
	case idErr != nil:
		return accessToken, nil
	case accessErr != nil, byAccess.Role == "":
		return idToken, nil
	case byAccess.Name == byAccess.ID && byID.Name != byID.ID && byID.Role == byAccess.Role && byID.Scope == byAccess.Scope:
		return idToken, nil
	}
	return accessToken, nil
}

// TrySignIn tries what can be tried without a user, and returns the OAuth scopes that a sign-in
// asks for and the issuer does not list. It offers the issuer a made-up code: the answer says
// whether the code or the client is at fault.
func (i *Issuer) TrySignIn(ctx context.Context) (unlisted []string, err error) {
	client, known, err := i.client("http://" + config.DefaultHTTPAddr + "/")
	if err != nil {
		return nil, err
	}
	if known.ChallengeMethods != nil && !slices.Contains(known.ChallengeMethods, "S256") {
		return nil, fmt.Errorf("the issuer offers PKCE with %q, and not with S256", known.ChallengeMethods)
	}
	_, err = redeem(ctx, client, "auditsink-check", oauth2.GenerateVerifier())
	if answer, ok := errors.AsType[*issuerError](err); !ok && err != nil {
		return nil, err
	} else if ok && slices.Contains([]string{"invalid_client", "unauthorized_client", "unsupported_grant_type"}, answer.code) {
		return nil, fmt.Errorf("the issuer refuses the client: %w", answer)
	}
	return slices.DeleteFunc(client.Scopes, func(name string) bool { return known.Scopes == nil || slices.Contains(known.Scopes, name) }), nil
}

// client describes the viewer as an OAuth client of the issuer.
func (i *Issuer) client(viewer string) (*oauth2.Config, *discovered, error) {
	known, err := i.discover()
	if err != nil {
		return nil, nil, err
	}
	client := &oauth2.Config{ClientID: i.settings.ClientID, Endpoint: known.provider.Endpoint(), RedirectURL: viewer, Scopes: []string{oidc.ScopeOpenID}}
	for _, endpoint := range []string{client.Endpoint.AuthURL, client.Endpoint.TokenURL} {
		if u, err := url.Parse(endpoint); err != nil || !config.IsProtected(u) {
			return nil, nil, fmt.Errorf("the authorization and token endpoints of --oidc-issuer must start with https://, and one is %q", endpoint)
		}
	}
	if client.ClientSecret, err = i.settings.Secret().Read(); err != nil {
		return nil, nil, err
	}
	// Left to itself, the library would try both styles, and the first try may use up the code.
	client.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	if client.ClientSecret != "" && (known.ClientMethods == nil || slices.Contains(known.ClientMethods, "client_secret_basic")) {
		client.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	}
	wanted := i.settings.RequestScopes
	if len(wanted) == 0 {
		wanted = slices.DeleteFunc([]string{"profile", "email", "groups"}, func(name string) bool { return !slices.Contains(known.Scopes, name) })
	}
	for _, name := range wanted {
		if !slices.Contains(client.Scopes, name) {
			client.Scopes = append(client.Scopes, name)
		}
	}
	return client, known, nil
}

// issuerError is the OAuth error with which the issuer refused a request.
type issuerError struct{ code, description string }

func (e *issuerError) Error() string { return strings.TrimSuffix(e.code+": "+e.description, ": ") }

// redeem asks the issuer for tokens. Its errors leave the body of the answer out, which may hold some.
func redeem(ctx context.Context, client *oauth2.Config, code, verifier string) (*oauth2.Token, error) {
	// A redirect would take the code and the client's secret elsewhere.
	direct := &http.Client{Timeout: issuerTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	tokens, err := client.Exchange(oidc.ClientContext(ctx, direct), code, oauth2.VerifierOption(verifier))
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case err == nil:
		return tokens, nil
	case !answered:
		return nil, fmt.Errorf("ask the token endpoint of --oidc-issuer: %w", err)
	case answer.ErrorCode == "" || answer.Response.StatusCode >= http.StatusInternalServerError:
		return nil, fmt.Errorf("the token endpoint of --oidc-issuer answers with status %d", answer.Response.StatusCode)
	}
	description := answer.ErrorDescription
	if client.ClientSecret != "" {
		description = strings.ReplaceAll(description, client.ClientSecret, "[hidden]")
	}
	return nil, &issuerError{answer.ErrorCode, description}
}
