package web

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func ask(t *testing.T, method, path, etag string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequestWithContext(t.Context(), method, path, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", etag)
	Handler().ServeHTTP(response, request)
	return response
}

func TestEveryFileHasATypeAndThePolicy(t *testing.T) {
	names, err := fs.Glob(files, "static/*")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range append(names, "static/") {
		path := strings.TrimPrefix(name, "static")
		got := ask(t, http.MethodGet, path, "")
		if h := got.Header(); got.Code != http.StatusOK || h.Get("Content-Type") == "" || h.Get("Content-Security-Policy") != policy {
			t.Errorf("%s: %d with %v", path, got.Code, h)
		}
		if again := ask(t, http.MethodGet, path, got.Header().Get("ETag")); again.Code != http.StatusNotModified {
			t.Errorf("%s: %d for an unchanged file", path, again.Code)
		}
	}
}

func TestNothingElseIsServed(t *testing.T) {
	for _, path := range []string{"/missing.js", "/static/", "/../web.go", "/."} {
		if got := ask(t, http.MethodGet, path, ""); got.Code != http.StatusNotFound {
			t.Errorf("%s: %d", path, got.Code)
		}
	}
	if got := ask(t, http.MethodPost, "/", ""); got.Code != http.StatusMethodNotAllowed {
		t.Errorf("POST: %d", got.Code)
	}
}
