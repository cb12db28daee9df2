package connect

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// registryError returns the error of one request, with a token, to a registry that
// answers with handler.
func registryError(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handler)
	defer server.Close()
	s := config.Registry{URL: server.URL}
	s.Credentials.Token = "hush"
	client, err := Registry(s)
	if err != nil {
		t.Fatal(err)
	}
	if _, err = client.Subjects(t.Context()); err == nil {
		t.Fatal("the request succeeded")
	}
	return err.Error()
}

func TestARefusalNamesTheSettingAndRepeatsNoCredentials(t *testing.T) {
	got := registryError(t, func(w http.ResponseWriter, r *http.Request) {
		if header := r.Header.Get("Authorization"); header == "Bearer hush" {
			http.Error(w, "refused "+header, http.StatusForbidden)
		}
	})
	if !strings.Contains(got, "--registry-token") || strings.Contains(got, "hush") {
		t.Errorf("got %s", got)
	}
}

func TestCredentialsDoNotFollowARedirectToAnotherServer(t *testing.T) {
	var reached atomic.Bool
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Store(true) }))
	defer other.Close()
	got := registryError(t, http.RedirectHandler(other.URL, http.StatusTemporaryRedirect).ServeHTTP)
	if !strings.Contains(got, "redirected to another server") || reached.Load() {
		t.Errorf("got %s; the other server was reached: %t", got, reached.Load())
	}
}
