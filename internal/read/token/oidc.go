package token

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/auditsink/auditsink/internal/platform/config"
)

const (
	// keysRefreshInterval bounds how long a key that the issuer has withdrawn stays in use.
	keysRefreshInterval = 15 * time.Minute
	// keysRetryInterval replaces keysRefreshInterval while the issuer is down.
	keysRetryInterval = time.Minute
)

// Issuer authenticates JWTs, and signs the viewer's users in. It does not contact the issuer
// until it is first used.
type Issuer struct {
	settings        config.OIDC
	grants          []config.Grant
	discovery, keys cachingTransport

	mu      sync.Mutex
	known   *discovered
	renewAt time.Time
}

// discovered is what the issuer says of itself.
type discovered struct {
	provider *oidc.Provider
	// verifier checks all but the audience.
	verifier *oidc.IDTokenVerifier

	KeysURL          string   `json:"jwks_uri"`
	SignOutURL       string   `json:"end_session_endpoint"`
	Scopes           []string `json:"scopes_supported"`
	ChallengeMethods []string `json:"code_challenge_methods_supported"`
	ClientMethods    []string `json:"token_endpoint_auth_methods_supported"`
	NamesItself      bool     `json:"authorization_response_iss_parameter_supported"`
}

// NewIssuer returns nil if no issuer is configured.
func NewIssuer(s config.OIDC) *Issuer {
	if s.Issuer == "" {
		return nil
	}
	grants, _ := s.Grants() // Settings.Complete has refused invalid ones, and they give no role
	return &Issuer{settings: s, grants: grants, keys: cachingTransport{check: checkKeys}}
}

// Authenticate returns the principal of a JWT, or a *Refusal. Any other error means that
// the issuer is unavailable.
func (i *Issuer) Authenticate(ctx context.Context, jwt string) (*Principal, error) {
	verified, claims, err := i.verify(ctx, jwt)
	if err != nil {
		return nil, err
	}
	if err := i.checkAudience(verified.Audience, claims); err != nil {
		return nil, err
	}
	name, _ := claim(claims, i.settings.NameClaim).(string)
	p := &Principal{Type: TypeOIDC, ID: verified.Subject, Name: cmp.Or(name, verified.Subject), ExpiresAt: &verified.Expiry}
	i.authorize(p, claims)
	return p, nil
}

// verify checks that the issuer signed a JWT for some subject, and that it is in date.
func (i *Issuer) verify(ctx context.Context, jwt string) (*oidc.IDToken, map[string]any, error) {
	if strings.Count(jwt, ".") != 2 {
		return nil, nil, &Refusal{Reason: "it is neither a token of auditsink's nor a JWT"}
	}
	known, err := i.discover()
	if err != nil {
		return nil, nil, err
	}
	verified, err := known.verifier.Verify(ctx, jwt)
	if err != nil {
		// The verifier's errors do not tell an outage from a bad token.
		if err := i.keys.recentError(); err != nil {
			return nil, nil, fmt.Errorf("fetch the keys of --oidc-issuer: %w", err)
		}
		return nil, nil, i.explain(jwt, err)
	}
	var claims map[string]any
	if verified.Claims(&claims) != nil || verified.Subject == "" {
		return nil, nil, &Refusal{Reason: "it names no subject"}
	}
	return verified, claims, nil
}

// checkAudience refuses a token that was issued for something else. Amazon Cognito's access
// tokens name their client and no audience. The client counts only then, since a token that
// our client got for another API has that API as its audience.
func (i *Issuer) checkAudience(audience []string, claims map[string]any) error {
	if _, named := claims["aud"]; named {
		if slices.Contains(audience, i.settings.Audience) {
			return nil
		}
		return refuse("it is for another audience", "aud is %q, and --oidc-audience is %q", audience, i.settings.Audience)
	}
	client, _ := claims["client_id"].(string)
	use, hasUse := claims["token_use"]
	switch {
	case client == "":
		return &Refusal{Reason: "it has neither aud nor client_id"}
	case client != i.settings.Audience && client != i.settings.ClientID:
		return refuse("it is for another client", "it has no aud, and client_id %q is neither --oidc-audience nor --oidc-client-id", client)
	case hasUse && use != "access":
		return refuse("it is no access token", "it has no aud, and token_use is %q", fmt.Sprint(use))
	}
	return nil
}

// discover returns the issuer's document with a verifier. It replaces them periodically, because
// go-oidc never drops a cached key by itself. While the issuer is down, the new verifier is built
// from the last valid responses.
func (i *Issuer) discover() (*discovered, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if time.Now().Before(i.renewAt) {
		return i.known, nil
	}
	var next discovered
	var err error
	if next.provider, err = oidc.NewProvider(oidc.ClientContext(context.Background(), i.discovery.client()), i.settings.Issuer); err == nil {
		// A field of the wrong type stays empty, and must not keep tokens from being checked.
		_ = next.provider.Claims(&next)
	} else if i.known == nil {
		return nil, fmt.Errorf("ask --oidc-issuer: %w", err)
	} else {
		next = *i.known
	}
	lifetime := keysRefreshInterval
	if i.keys.refresh(next.KeysURL) != nil || err != nil {
		lifetime = keysRetryInterval
	}
	next.verifier = next.provider.VerifierContext(oidc.ClientContext(context.Background(), i.keys.client()), &oidc.Config{SkipClientIDCheck: true})
	i.known, i.renewAt = &next, time.Now().Add(lifetime)
	return i.known, nil
}

// CountKeys asks the issuer for its keys, and returns how many it has.
func (i *Issuer) CountKeys(ctx context.Context) (int, error) {
	// Requests share discover, so no caller's context ends it. It has time-outs of its own.
	done := make(chan error, 1)
	go func() {
		_, err := i.discover()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return 0, fmt.Errorf("ask --oidc-issuer: %w", ctx.Err())
	case err := <-done:
		if err != nil {
			return 0, err
		}
	}
	var set keySet
	body, err := i.keys.last()
	if err == nil {
		err = set.parse(body)
	}
	if err != nil {
		return 0, fmt.Errorf("fetch the keys of --oidc-issuer: %w", err)
	}
	return len(set.Keys), nil
}

type keySet struct{ Keys []json.RawMessage }

// parse refuses a body that is not a key set, such as a proxy's error page. An empty
// key set is valid: it withdraws every key.
func (s *keySet) parse(body []byte) error {
	if json.Unmarshal(body, s) != nil || s.Keys == nil {
		return errors.New("its answer is not a JSON Web Key Set")
	}
	return nil
}

func checkKeys(body []byte) error { return new(keySet).parse(body) }
