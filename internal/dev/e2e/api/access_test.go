package api

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc/oidctest"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// roles checks that each operation needs the role that its OpenAPI summary names.
func (w *suite) roles(t *testing.T) {
	below := map[string][]client{"(viewer).": nil, "(auditor).": {w.viewer}, "(admin).": {w.viewer, w.auditor}}
	for path, item := range w.document.Paths.Map() {
		for method, operation := range item.Operations() {
			if path == "/openapi.yaml" {
				continue
			}
			target := method + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, idOfA)
			contains(t, w.viewer.with("").ask(t, 401, target).Header.Get("WWW-Authenticate"), "Bearer")
			refused, named := below[operation.Summary[strings.LastIndex(operation.Summary, "("):]]
			equal(t, path+" names its role", named, true)
			for _, c := range refused {
				c.ask(t, 403, target)
			}
		}
	}
	w.viewer.with(w.viewer.token+"x").ask(t, 401, "/me")
	w.viewer.with("").ask(t, 401, "/me?access_token="+w.admin.token)
	me := w.auditor.ask(t, 200, "/me")
	equal(t, "me", decode[map[string]string](t, me.body), map[string]string{"name": "audrey", "role": "auditor"})
	equal(t, "headers", me.Header.Get("Cache-Control")+" "+me.Header.Get("X-Content-Type-Options"), "no-store nosniff")
}

func (w *suite) decryption(t *testing.T) {
	for _, target := range []string{"/events?targetId=a", "/events/" + idOfA} {
		contains(t, string(w.viewer.ask(t, 200, target).body), `"email":"enc:v1:`)
		contains(t, string(w.auditor.ask(t, 200, target).body), `"email":"a@example.com"`)
	}
	type marked struct{ Decrypted []string }
	equal(t, "decrypted for an auditor", get[marked](t, w.auditor, "/events/"+idOfA).Decrypted, []string{"source.sourceMetaAttributes.IP_ADDRESS", "detail.email"})
	equal(t, "decrypted for a viewer", get[marked](t, w.viewer, "/events/"+idOfA).Decrypted, nil)
	export := w.auditor.ask(t, 200, "/export?targetId=a")
	contains(t, string(export.body), "a@example.com")
	equal(t, "the record", one(t, w.recordsOf(export.Response)).Detail["decrypting"], "true")
}

func (w *suite) fails(t *testing.T, code int, phrase string, args ...string) {
	t.Helper()
	result := w.Try("", args...)
	equal(t, fmt.Sprint("the exit code and output of ", args), fmt.Sprint(result.Code, result.Stdout), fmt.Sprint(code))
	contains(t, result.Stderr, phrase)
}

func (w *suite) tokens(t *testing.T) {
	c := w.newToken("山田", "viewer", "--expires=2d")
	equal(t, "only the token is printed", regexp.MustCompile(`^auditsink_\w{52}$`).MatchString(c.token), true)
	w.AwaitSQL(`SELECT hash = sha256(convert_to($1, 'UTF8')) AND strpos(t::text, $1) = 0 AND expires_at = created_at + interval '48h'
		FROM audit.tokens t WHERE name = '山田'`, c.token)
	c.ask(t, 200, "/me")
	w.fails(t, 1, "revoke that one first", "token", "create", "--name=山田", "--role=admin")
	w.fails(t, 2, "--name", "token", "create", "--name=a\x1b[2J", "--role=admin")
	w.fails(t, 2, "--expires", "token", "create", "--name=a", "--role=admin", "--expires=0s")
	w.fails(t, 1, "no token named", "token", "revoke", "--name=nobody")

	w.Run("token", "revoke", "--name=山田", "--operator=otto")
	refusal := one(t, w.recordsOf(c.ask(t, 401, "/events").Response))
	equal(t, "the refusal", refusal.Source+" "+refusal.Detail["error"], "山田 the token is revoked")
	for range 15 {
		c.ask(t, 401, "/events")
	}
	equal(t, "refusals of a dead token that are recorded singly", len(w.records(`source_id = '山田'`)), 10)
	var changes []string
	for _, r := range w.records(`target_id = '山田'`) {
		changes = append(changes, r.Source+" "+r.Action+" "+r.Detail["role"])
	}
	equal(t, "changes", changes, []string{"olga TOKEN_CREATED viewer", "otto TOKEN_REVOKED viewer"})

	// During a refill, a revocation's event can arrive for a row that is not marked as
	// revoked.
	restored := w.newToken("restored", "viewer")
	revocation := event.Own(event.Operator("otto"), "TOKEN_REVOKED", "API_TOKEN", "restored",
		map[string]string{"tokenId": rig.Value[string](w.Deployment, `SELECT token_id::text FROM audit.tokens WHERE name = 'restored'`)})
	w.execute(t, `INSERT INTO audit.outbox (request) VALUES ($1)`, event.Request{Version: event.RequestVersion, Event: revocation})
	w.Drain()
	contains(t, string(restored.ask(t, 401, "/me").body), "revoked")

	brief := w.newToken("brief", "admin", "--expires=1ms")
	w.AwaitSQL(`SELECT expires_at < now() FROM audit.tokens WHERE name = 'brief'`)
	contains(t, string(brief.ask(t, 401, "/me").body), "expired")
	list := strings.Join(strings.Fields(w.Run("token", "list")), " ")
	for _, line := range []string{"brief admin expired", "vera viewer active", "山田 viewer revoked"} {
		contains(t, list, line)
	}

	w.execute(t, `ALTER TABLE audit.outbox ADD CONSTRAINT closed CHECK (false) NOT VALID`)
	w.fails(t, 1, "closed", "token", "create", "--name=unrecorded", "--role=admin")
	w.fails(t, 1, "record the read", "query")
	w.execute(t, `ALTER TABLE audit.outbox DROP CONSTRAINT closed`)
	equal(t, "tokens without a record", rig.Value[int](w.Deployment, `SELECT count(*) FROM audit.tokens WHERE name = 'unrecorded'`), 0)
}

// issuer is down until up is set.
type issuer struct {
	*httptest.Server
	key      *ecdsa.PrivateKey
	up       atomic.Bool
	requests atomic.Int32
}

func newKey(t *testing.T) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	return key
}

func newIssuer(t *testing.T) *issuer {
	i := &issuer{key: newKey(t)}
	provider := &oidctest.Server{Algorithms: []string{"ES256"}, PublicKeys: []oidctest.PublicKey{{PublicKey: i.key.Public(), KeyID: "k", Algorithm: "ES256"}}}
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if i.requests.Add(1); i.up.Load() {
			provider.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	t.Cleanup(i.Close)
	provider.SetIssuer(i.URL)
	return i
}

func (c client) await(status int, target string) {
	c.w.Await(fmt.Sprint(status, " from ", target), func(context.Context) error {
		response, err := c.send(target)
		if err == nil && response.Body.Close() == nil && response.StatusCode != status {
			return fmt.Errorf("it gives %d", response.StatusCode)
		}
		return err
	})
}

func (w *suite) oidc(t *testing.T) {
	type claims = map[string]any
	signed := func(key *ecdsa.PrivateKey, changes claims) client {
		all := claims{
			"iss": w.issuer.URL, "aud": "audit", "sub": "u-1", "email": "uma@example.com", "exp": time.Now().Add(time.Hour).Unix(),
			"realm": claims{"roles": []string{"audit-viewer", "audit-auditor", "admin"}},
		}
		maps.Copy(all, changes)
		text, err := json.Marshal(all)
		must(t, err)
		return w.viewer.with(oidctest.SignIDToken(key, "k", "ES256", string(text)))
	}
	uma := signed(w.issuer.key, nil)
	uma.ask(t, 503, "/me")
	w.issuer.up.Store(true)
	uma.await(200, "/me")
	equal(t, "the role", get[map[string]string](t, uma, "/me")["role"], "auditor")
	r := one(t, w.recordsOf(uma.ask(t, 200, "/events?limit=1").Response))
	equal(t, "the reader", r.Source+" "+r.Meta["SUBJECT"], "uma@example.com u-1")

	for _, changes := range []claims{{"aud": "other"}, {"iss": "https://other.invalid"}, {"exp": time.Now().Add(-time.Minute).Unix()}, {"sub": ""}} {
		signed(w.issuer.key, changes).ask(t, 401, "/me")
	}
	signed(w.issuer.key, claims{"realm": nil}).ask(t, 403, "/me")
	long := signed(w.issuer.key, claims{"email": strings.Repeat("\x00", 3000)})
	contains(t, one(t, w.recordsOf(long.ask(t, 200, "/events?limit=1").Response)).Source, `\x00`)

	forged, before := signed(newKey(t), nil), w.issuer.requests.Load()
	for range 20 {
		forged.ask(t, 401, "/me")
	}
	if n := w.issuer.requests.Load() - before; n > 10 {
		t.Errorf("20 tokens with a wrong signature made %d requests to the issuer", n)
	}
	w.issuer.up.Store(false)
	uma.ask(t, 200, "/me")
}

func (w *suite) tls(t *testing.T) {
	issue := func() *devstack.Certificate {
		authority, err := devstack.NewCertificate("authority", nil)
		must(t, err)
		leaf, err := devstack.NewCertificate("localhost", authority)
		must(t, err)
		w.write(t, "tls.crt", leaf.CertPEM)
		w.write(t, "next.key", leaf.KeyPEM)
		return authority
	}
	files := []string{"--http-cert-file", w.path("tls.crt"), "--http-key-file", w.path("tls.key")}
	first := issue()
	w.fails(t, 1, "--http-key-file", append([]string{"serve"}, files...)...)
	must(t, os.Rename(w.path("next.key"), w.path("tls.key")))
	server := w.serve(files...)
	defer server.Stop()
	trusting := func(authority *devstack.Certificate) {
		t.Helper()
		request, err := http.NewRequest(http.MethodGet, "https://"+server.Addr()+"/api/v1/me", nil)
		must(t, err)
		request.Header.Set("Authorization", "Bearer "+w.viewer.token)
		response, err := (&http.Transport{TLSClientConfig: &tls.Config{RootCAs: authority.Pool()}, DisableKeepAlives: true}).RoundTrip(request)
		must(t, err)
		defer response.Body.Close()
		equal(t, "the status", response.StatusCode, 200)
	}
	trusting(first)
	second := issue()
	trusting(first) // the key is still the old one
	must(t, os.Rename(w.path("next.key"), w.path("tls.key")))
	trusting(second)
}

func (w *suite) databaseRoles(t *testing.T) {
	w.fails(t, 1, "only the owner", "token", "create", "--name=minted", "--role=admin", "--database-url", w.writer)
	w.fails(t, 1, "only the owner", "token", "create", "--name=minted", "--role=admin", "--database-url", w.reader)

	db, err := pgx.Connect(t.Context(), w.reader)
	must(t, err)
	defer db.Close(t.Context())
	denied := func(sql string, args ...any) {
		t.Helper()
		if _, err := db.Exec(t.Context(), sql, args...); !postgres.IsDenied(err) {
			t.Errorf("the reader's %s gave %v", sql, err)
		}
	}
	denied(`INSERT INTO audit.outbox (request) VALUES ('{}')`)
	denied(`UPDATE audit.tokens SET role = 'admin'`)
	denied(`SELECT internal_key FROM audit.installation`)
	const record = `SELECT audit.record_read(1, $1)`
	own := func(name, action string) *schemas.AuditEventV1 {
		return event.Own(event.Operator(name), action, "EVENTS", "", nil)
	}
	denied(record, own("x", "EVENT_REDACTED"))
	denied(record, own(strings.Repeat("x", 3000), "EVENTS_SEARCHED"))
	backdated := own("backdater", "EVENTS_SEARCHED")
	backdated.EventID, backdated.EventTime = idOfA, at("2001-01-01T00:00:00Z")
	_, err = db.Exec(t.Context(), record, backdated)
	must(t, err)
	r := one(t, w.records(`source_id = 'backdater' AND event_time > now() - interval '1h'`))
	equal(t, "its role", r.Meta["DATABASE_ROLE"], "reader_"+w.Group)
}
