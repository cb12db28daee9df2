package token

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// provider is an issuer on loopback, whose two endpoints fail apart.
type provider struct {
	issuer        *Issuer
	jwt           string
	discoveryDown atomic.Bool
	// keys, if set, answers in place of the real keys.
	keys      atomic.Pointer[reply]
	keysAsked atomic.Int32
}

type reply struct {
	status int
	body   string
}

var outages = map[string]*reply{
	"an error":   {http.StatusBadGateway, ""},
	"a web page": {http.StatusOK, "<h1>Back soon</h1>"},
	"other JSON": {http.StatusOK, `{"error": "back soon"}`},
}

func newProvider(t *testing.T) *provider {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	p := new(provider)
	working := &oidctest.Server{Algorithms: []string{"ES256"}, PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public(), KeyID: "k", Algorithm: "ES256"}}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var instead *reply
		if !strings.HasPrefix(r.URL.Path, "/.well-known/") {
			p.keysAsked.Add(1)
			instead = p.keys.Load()
		} else if p.discoveryDown.Load() {
			instead = outages["an error"]
		}
		if instead == nil {
			working.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(instead.status)
		_, _ = io.WriteString(w, instead.body)
	}))
	t.Cleanup(server.Close)
	working.SetIssuer(server.URL)
	p.issuer = NewIssuer(config.OIDC{Issuer: server.URL, Audience: "audit"})
	p.jwt = oidctest.SignIDToken(key, "k", "ES256", fmt.Sprintf(`{"iss": %q, "aud": "audit", "sub": "u", "exp": %d}`, server.URL, time.Now().Add(time.Hour).Unix()))
	return p
}

// authenticateAfterRefresh checks the JWT once a renewal has asked for the keys.
func (p *provider) authenticateAfterRefresh(t *testing.T) error {
	t.Helper()
	before := p.keysAsked.Load()
	for deadline := time.Now().Add(5 * issuerCacheTTL); time.Now().Before(deadline); time.Sleep(issuerCacheTTL / 20) {
		p.issuer.renewAt = time.Time{}
		if _, err := p.issuer.Authenticate(t.Context(), p.jwt); p.keysAsked.Load() > before {
			return err
		}
	}
	t.Fatal("the keys were not asked for")
	return nil
}

func TestKeysOutlastAnOutageButNotTheirWithdrawal(t *testing.T) {
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newProvider(t)
			if err := p.authenticateAfterRefresh(t); err != nil {
				t.Fatal(err)
			}
			p.keys.Store(outage)
			if err := p.authenticateAfterRefresh(t); err != nil {
				t.Errorf("in the outage: %v", err)
			}
			if wait := time.Until(p.issuer.renewAt); wait > time.Minute {
				t.Errorf("the old keys are kept for %v without asking again", wait)
			}
			p.keys.Store(&reply{http.StatusOK, `{"keys": []}`})
			if err := p.authenticateAfterRefresh(t); !errors.Is(err, ErrUnknown) {
				t.Errorf("with the key withdrawn: %v", err)
			}
		})
	}
}

func TestAnOutageIsNotBlamedOnTheToken(t *testing.T) {
	for name, outage := range outages {
		p := newProvider(t)
		p.keys.Store(outage)
		if err := p.authenticateAfterRefresh(t); err == nil || errors.Is(err, ErrUnknown) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAKeyIsWithdrawnWhileDiscoveryIsDown(t *testing.T) {
	p := newProvider(t)
	if err := p.authenticateAfterRefresh(t); err != nil {
		t.Fatal(err)
	}
	p.discoveryDown.Store(true)
	p.keys.Store(&reply{http.StatusOK, `{"keys": []}`})
	if err := p.authenticateAfterRefresh(t); !errors.Is(err, ErrUnknown) {
		t.Errorf("got %v", err)
	}
}
