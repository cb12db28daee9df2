// Package issuertest is an OpenID Connect issuer on loopback that says whatever a test wants.
package issuertest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc/oidctest"
)

// Audience is that of the tokens, unless a test changes it.
const Audience = "audit"

// Object is a JSON object. As a list of changes, a nil value removes its key.
type Object = map[string]any

// Issuer is the server.
type Issuer struct {
	URL string
	key *ecdsa.PrivateKey

	mu        sync.Mutex
	discovery Object
	token     http.HandlerFunc
}

// New starts an issuer whose discovery document has the changes.
func New(t testing.TB, changes Object) *Issuer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	i := &Issuer{key: key, token: Reply(http.StatusBadRequest, Object{"error": "invalid_grant"})}
	keys := &oidctest.Server{PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public(), KeyID: "k", Algorithm: "ES256"}}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		i.mu.Lock()
		defer i.mu.Unlock()
		switch r.URL.Path {
		case "/.well-known/openid-configuration":
			Reply(http.StatusOK, i.discovery)(w, r)
		case "/token":
			i.token(w, r)
		default:
			keys.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	i.mu.Lock()
	defer i.mu.Unlock()
	i.URL = server.URL
	i.discovery = changed(Object{
		"issuer": i.URL, "jwks_uri": i.URL + "/keys", "authorization_endpoint": i.URL + "/auth", "token_endpoint": i.URL + "/token",
		"id_token_signing_alg_values_supported": []string{"ES256"}, "scopes_supported": []string{"openid", "email", "phone"},
	}, changes)
	return i
}

func changed(object, changes Object) Object {
	maps.Copy(object, changes)
	maps.DeleteFunc(object, func(_ string, value any) bool { return value == nil })
	return object
}

// Sign returns a valid JWT of the subject u, with the changes to its claims.
func (i *Issuer) Sign(changes Object) string {
	claims, _ := json.Marshal(changed(Object{"iss": i.URL, "aud": Audience, "sub": "u", "exp": time.Now().Add(time.Hour).Unix()}, changes))
	return oidctest.SignIDToken(i.key, "k", "ES256", string(claims))
}

// OnToken sets the token endpoint, which otherwise refuses every code.
func (i *Issuer) OnToken(handler http.HandlerFunc) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.token = handler
}

// Reply returns a handler that answers with JSON.
func Reply(status int, body Object) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	}
}
