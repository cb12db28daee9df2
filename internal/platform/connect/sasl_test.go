package connect

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// rotating returns a function that puts a secret in the file, and logs in.
func rotating(t *testing.T, settings func(path string) config.KafkaSecurity) func(secret string) string {
	path := filepath.Join(t.TempDir(), "secret")
	write := func(secret string) {
		if err := os.WriteFile(path, []byte(secret), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("first")
	mechanism, err := saslMechanism(settings(path))
	if err != nil {
		t.Fatal(err)
	}
	return func(secret string) string {
		write(secret)
		_, message, err := mechanism.Authenticate(t.Context(), "broker")
		return fmt.Sprint(string(message), err)
	}
}

func TestEachLoginReadsTheFile(t *testing.T) {
	for _, name := range []string{config.SASLPlain, config.SASLOAuth} {
		login := rotating(t, func(path string) config.KafkaSecurity {
			return config.KafkaSecurity{SASL: name, Credentials: config.Credentials{Username: "u", PasswordFile: path, TokenFile: path}}
		})
		for _, secret := range []string{"second", "third"} {
			if got := login(secret); !strings.Contains(got, secret) {
				t.Errorf("%s sent %q, want %q", name, got, secret)
			}
		}
	}
}

func TestATokenIsKeptWhileItLasts(t *testing.T) {
	var issued, lifetime atomic.Int32
	endpoint := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if id, secret, _ := r.BasicAuth(); id != "id" || secret != "right" || r.FormValue("scope") != "a b" {
			w.WriteHeader(http.StatusUnauthorized)
			_, _ = fmt.Fprintf(w, `{"error": "invalid_client", "error_description": %q}`, secret+r.FormValue("client_secret"))
			return
		}
		_, _ = fmt.Fprintf(w, `{"access_token": "token-%d", "expires_in": %d}`, issued.Add(1), lifetime.Load())
	}))
	defer endpoint.Close()
	login := rotating(t, func(path string) config.KafkaSecurity {
		return config.KafkaSecurity{SASL: config.SASLOAuth, OAuth: config.OAuth{
			URL: endpoint.URL, ClientID: "id", ClientSecretFile: path, Scopes: []string{"a", "b"}, Extensions: []string{"cluster=c"},
		}}
	})

	if got := login("hush"); !strings.Contains(got, `HTTP 401, error "invalid_client"`) || strings.Contains(got, "hush") {
		t.Errorf("a wrong secret gave %q", got)
	}
	// Of unknown lifetime, about to expire, long-lived, and that one again.
	for i, seconds := range []int32{0, 1, 3600, 3600} {
		lifetime.Store(seconds)
		if got, want := login("right"), fmt.Sprintf("Bearer token-%d\x01cluster=c", min(i+1, 3)); !strings.Contains(got, want) {
			t.Errorf("login %d sent %q, want %q", i, got, want)
		}
	}
}
