package connect

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// replica starts a server, and returns its URL and its count of requests.
func replica(t *testing.T, handler http.Handler) (string, *atomic.Int32) {
	requests := new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func clientOf(t *testing.T, urls ...string) *sr.Client {
	t.Helper()
	client, err := Registry(config.Registry{URL: strings.Join(urls, ",")})
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func TestAFailingURLIsLeftForTheNextAndNotTriedAgain(t *testing.T) {
	for name, fault := range map[string]http.HandlerFunc{
		"no response": hangUp,
		"silence": func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			<-r.Context().Done()
		},
		"half a body": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "100")
			_, _ = io.WriteString(w, "{")
		},
		"503":           answering(503, ""),
		"429":           answering(429, ""),
		"401":           answering(401, ""),
		"a proxy's 404": answering(404, `{"error_code":404}`),
		"a login page":  answering(200, "<html>"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fake := srfake.New()
			defer fake.Close()
			bad, tries := replica(t, fault)
			good, _ := replica(t, http.StripPrefix("/second", fake.Handler()))
			client := clientOf(t, bad+"/first", good+"/second")
			// A caller that has no more time than one server may take still reaches the next.
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			defer cancel()
			id, err := client.RegisterSchema(ctx, "a/b", sr.Schema{Schema: `"int"`}, -1, -1)
			if err == nil {
				_, err = client.SchemaByID(t.Context(), id)
			}
			if err != nil || tries.Load() != 1 || !fake.SubjectExists("a/b") {
				t.Errorf("%d requests to the bad URL, %v", tries.Load(), err)
			}
		})
	}
}

func TestTheRegistrysOwnNotFoundNeedsNoSecondURL(t *testing.T) {
	first, _ := replica(t, answering(404, `{"error_code":40403}`))
	second, tries := replica(t, answering(503, ""))
	_, err := clientOf(t, first, second).SchemaByID(t.Context(), 1)
	if answer, ok := errors.AsType[*sr.ResponseError](err); !ok || answer.ErrorCode != 40403 || tries.Load() != 0 {
		t.Errorf("got %v after %d requests to the second URL", err, tries.Load())
	}
}

func TestAReplicaThatIsDownNeitherHidesNorDelaysADenial(t *testing.T) {
	down, tries := replica(t, http.HandlerFunc(hangUp))
	denying, _ := replica(t, answering(403, ""))
	client := clientOf(t, denying, down)
	for range 3 {
		_, err := client.SchemaByID(t.Context(), 1)
		if access, ok := errors.AsType[accessError](err); !ok || access.HTTPStatus() != 403 || tries.Load() != 1 {
			t.Fatalf("got %v after %d requests to the replica that is down", err, tries.Load())
		}
	}
}

func TestCredentialsInOneURLAreNotSentToAnother(t *testing.T) {
	first, _ := replica(t, answering(503, ""))
	second, _ := replica(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, `["login `+r.Header.Get("Authorization")+`"]`)
	}))
	got, err := clientOf(t, strings.Replace(first, "://", "://u:hush@", 1), second).Subjects(t.Context())
	if err != nil || got[0] != "login " {
		t.Errorf("got %q, %v", got, err)
	}
}
