package token

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/auditsink/auditsink/internal/config"
)

const (
	// keysLifetime bounds the use of a key that the issuer has withdrawn.
	keysLifetime = 15 * time.Minute
	// askEvery spaces requests to the issuer, which any forged token can cause.
	askEvery = 2 * time.Second
)

// Issuer checks JWTs. It first asks the issuer when the first one comes.
type Issuer struct {
	settings config.OIDC
	answers  answers

	mu       sync.Mutex
	verifier *oidc.IDTokenVerifier
	renewAt  time.Time
}

// NewIssuer returns nil if the settings name none.
func NewIssuer(s config.OIDC) *Issuer {
	if s.Issuer == "" {
		return nil
	}
	return &Issuer{settings: s}
}

// Look returns the holder of a JWT, or ErrUnknown. Any other error means that
// the issuer could not be asked.
func (i *Issuer) Look(ctx context.Context, jwt string) (*Holder, error) {
	if strings.Count(jwt, ".") != 2 {
		return nil, ErrUnknown
	}
	verifier, err := i.discover()
	if err != nil {
		return nil, fmt.Errorf("ask --oidc-issuer: %w", err)
	}
	verified, err := verifier.Verify(ctx, jwt)
	if err != nil {
		return nil, cmp.Or(i.answers.failure(), ErrUnknown)
	}
	var claims map[string]any
	if verified.Claims(&claims) != nil || verified.Subject == "" {
		return nil, ErrUnknown
	}
	name, _ := claim(claims, i.settings.NameClaim).(string)
	h := &Holder{Type: TypeOIDC, ID: verified.Subject, Name: cmp.Or(name, verified.Subject), ExpiresAt: &verified.Expiry}
	given := words(claim(claims, i.settings.RolesClaim))
	for _, role := range roles {
		if slices.Contains(given, i.settings.RolePrefix+string(role)) {
			h.Role = role
		}
	}
	return h, nil
}

// discover keeps the keys that it has for as long as the issuer is down.
func (i *Issuer) discover() (*oidc.IDTokenVerifier, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if time.Now().Before(i.renewAt) {
		return i.verifier, nil
	}
	client := &http.Client{Transport: &i.answers, Timeout: 5 * time.Second}
	provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), client), i.settings.Issuer)
	switch {
	case err == nil:
		i.verifier, i.renewAt = provider.Verifier(&oidc.Config{ClientID: i.settings.Audience}), time.Now().Add(keysLifetime)
	case i.verifier == nil:
		return nil, err
	default:
		i.renewAt = time.Now().Add(time.Minute)
	}
	return i.verifier, nil
}

// claim follows a dotted path. A claim's own name may hold dots, as a URL does.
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

// words reads a list of strings, or one string with spaces between them.
func words(value any) (list []string) {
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

// answers is a transport that repeats the issuer's last answer for askEvery.
type answers struct {
	mu    sync.Mutex
	url   string
	until time.Time
	body  []byte
	err   error
}

func (a *answers) RoundTrip(request *http.Request) (*http.Response, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if url := request.URL.String(); url != a.url || time.Now().After(a.until) {
		a.body, a.err = fetch(request)
		a.url, a.until = url, time.Now().Add(askEvery)
	}
	if a.err != nil {
		return nil, a.err
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(a.body))}, nil
}

// failure tells an outage from a bad token, which the verifier's errors do not.
func (a *answers) failure() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.err == nil || time.Now().After(a.until) {
		return nil
	}
	return fmt.Errorf("fetch the keys of --oidc-issuer: %w", a.err)
}

func fetch(request *http.Request) ([]byte, error) {
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answers with status %d", response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, 1<<20))
}
