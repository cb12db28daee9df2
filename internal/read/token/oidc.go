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

// Issuer authenticates JWTs. It does not contact the issuer until the first JWT arrives.
type Issuer struct {
	settings        config.OIDC
	discovery, keys cachingTransport

	mu       sync.Mutex
	provider *oidc.Provider
	verifier *oidc.IDTokenVerifier
	renewAt  time.Time
}

// NewIssuer returns nil if no issuer is configured.
func NewIssuer(s config.OIDC) *Issuer {
	if s.Issuer == "" {
		return nil
	}
	return &Issuer{settings: s, keys: cachingTransport{check: checkKeys}}
}

// Authenticate returns the principal of a JWT, or ErrUnknown. Any other error means that
// the issuer is unavailable.
func (i *Issuer) Authenticate(ctx context.Context, jwt string) (*Principal, error) {
	if strings.Count(jwt, ".") != 2 {
		return nil, ErrUnknown
	}
	verifier, err := i.discover()
	if err != nil {
		return nil, fmt.Errorf("ask --oidc-issuer: %w", err)
	}
	verified, err := verifier.Verify(ctx, jwt)
	if err != nil {
		// The verifier's errors do not tell an outage from a bad token.
		if err := i.keys.recentError(); err != nil {
			return nil, fmt.Errorf("fetch the keys of --oidc-issuer: %w", err)
		}
		return nil, ErrUnknown
	}
	var claims map[string]any
	if verified.Claims(&claims) != nil || verified.Subject == "" {
		return nil, ErrUnknown
	}
	name, _ := claim(claims, i.settings.NameClaim).(string)
	p := &Principal{Type: TypeOIDC, ID: verified.Subject, Name: cmp.Or(name, verified.Subject), ExpiresAt: &verified.Expiry}
	given := stringList(claim(claims, i.settings.RolesClaim))
	for _, role := range roles {
		if slices.Contains(given, i.settings.RolePrefix+string(role)) {
			p.Role = role
		}
	}
	return p, nil
}

// discover returns the verifier. It replaces it periodically, because go-oidc never drops
// a cached key by itself. While the issuer is down, the new verifier is built from the
// last valid responses.
func (i *Issuer) discover() (*oidc.IDTokenVerifier, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if time.Now().Before(i.renewAt) {
		return i.verifier, nil
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), i.discovery.client()), i.settings.Issuer)
	if err == nil {
		i.provider = provider
	} else if i.provider == nil {
		return nil, err
	}
	lifetime := keysRefreshInterval
	if !i.fetchKeys() || err != nil {
		lifetime = keysRetryInterval
	}
	i.verifier = i.provider.VerifierContext(oidc.ClientContext(context.Background(), i.keys.client()), &oidc.Config{ClientID: i.settings.Audience})
	i.renewAt = time.Now().Add(lifetime)
	return i.verifier, nil
}

// fetchKeys fetches the key set for the next verifier, and reports whether that succeeded.
func (i *Issuer) fetchKeys() bool {
	var document struct {
		URL string `json:"jwks_uri"`
	}
	return i.provider.Claims(&document) == nil && i.keys.refresh(document.URL) == nil
}

// checkKeys refuses a body that is not a key set, such as a proxy's error page. An empty
// key set is valid: it withdraws every key.
func checkKeys(body []byte) error {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(body, &set) != nil || set.Keys == nil {
		return errors.New("its answer is not a JSON Web Key Set")
	}
	return nil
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
