package devstack

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
)

// FakeApicurio serves Apicurio Registry's two APIs inside this process. The
// Confluent-compatible one is another fake's, whose ids stand for content ids.
type FakeApicurio struct {
	*httptest.Server
	paths sync.Map
}

// StartFakeApicurio starts one whose own API has no schemas.
func StartFakeApicurio(compatible http.Handler) *FakeApicurio {
	a, mux := new(FakeApicurio), http.NewServeMux()
	mux.Handle("/apis/ccompat/v7/", http.StripPrefix("/apis/ccompat/v7", compatible))
	mux.Handle("GET /apis/registry/v2/", http.StripPrefix("/apis/registry/v2", http.HandlerFunc(a.serveOwnAPI)))
	a.Server = httptest.NewServer(mux)
	return a
}

// CompatibleURL is the value for --registry-url.
func (a *FakeApicurio) CompatibleURL() string { return a.URL + "/apis/ccompat/v7" }

// Serve puts a schema at a path of Apicurio's own API, such as /ids/globalIds/7. Each
// reference has the form GROUP/ARTIFACT/VERSION.
func (a *FakeApicurio) Serve(path, schema string, references ...string) {
	list := []map[string]string{}
	for _, reference := range references {
		parts := strings.SplitN(reference, "/", 3)
		list = append(list, map[string]string{"groupId": parts[0], "artifactId": parts[1], "version": parts[2]})
	}
	text, _ := json.Marshal(list) // Strings always encode.
	a.paths.Store(path+"/references", string(text))
	a.paths.Store(path, schema)
}

func (a *FakeApicurio) serveOwnAPI(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	body, found := a.paths.Load(r.URL.Path)
	switch {
	case strings.HasSuffix(r.URL.Path, "/references") && strings.Contains(r.Header.Get("Accept"), "schemaregistry"):
		w.WriteHeader(http.StatusNotAcceptable)
		body = `{"error_code":406,"name":"NotAcceptableException"}`
	case !found:
		w.WriteHeader(http.StatusNotFound)
		body = `{"error_code":404,"name":"ArtifactNotFoundException"}`
	}
	_, _ = fmt.Fprint(w, body)
}
