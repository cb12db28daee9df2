// Package api tests the query API and its commands through the binary. Every response is
// validated against the OpenAPI document that the server itself serves.
package api

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// suite is one deployment, which the cases share in their order.
type suite struct {
	*rig.Deployment
	dir      string
	instance *rig.Process
	issuer   *issuer
	document *openapi3.T
	router   routers.Router
	// succeeded holds the operations that have given a 200.
	succeeded              map[string]bool
	viewer, auditor, admin client
	// The URLs of the database roles.
	writer, reader, analyst string
}

const rules = "version: 1\nfields:\n  encrypt: [detail.email, meta.IP_ADDRESS]\n"

func TestAPI(t *testing.T) {
	w := &suite{Deployment: rig.New(t, rig.Config{Partitions: 1}), dir: t.TempDir(), issuer: newIssuer(t), succeeded: map[string]bool{}}
	w.migrate(t)
	w.Run("keygen", w.path("signing.key"))
	w.Run("keygen", "--field", w.path("field.key"))
	w.write(t, "rules.yaml", rules)
	w.instance = w.start("--signing-key-file", w.path("signing.key"), "--oidc-issuer", w.issuer.URL, "--oidc-audience=audit",
		"--oidc-roles-claim=realm.roles", "--oidc-role-prefix=audit-", "--oidc-name-claim=email", "--api-burst=1000")
	w.loadDocument(t)
	w.viewer, w.auditor, w.admin = w.newToken("vera", "viewer"), w.newToken("audrey", "auditor"), w.newToken("adam", "admin")
	w.seed()

	for _, c := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"filters", w.filters}, {"bad parameters", w.badParameters}, {"paging during ingestion", w.paging},
		{"sentences", w.sentences}, {"counts", w.counts}, {"catalogue", w.catalog}, {"proofs and amendments", w.proofs},
		{"roles", w.roles}, {"decryption", w.decryption}, {"tokens", w.tokens}, {"scopes", w.scopes}, {"OIDC", w.oidc},
		{"reads are recorded", w.recording}, {"dead letters", w.deadLetters}, {"alerts", w.alerts},
		{"reports", w.reports}, {"exports", w.exports}, {"the query command", w.queryCommand}, {"broken exports", w.brokenExports},
		{"readers leave ingestion its connections", w.poolIsolation},
		{"wrong tokens leave recording a connection", w.stuckLookUps},
		{"served alone", w.standalone}, {"floods", w.rateLimits}, {"TLS", w.tls}, {"database roles", w.databaseRoles},
		{"catalogue changes", w.catalogChanges}, {"the document", w.coverage},
	} {
		t.Run(c.name, c.run)
	}
}

func (w *suite) path(name string) string { return filepath.Join(w.dir, name) }

func (w *suite) write(t *testing.T, name, content string) {
	t.Helper()
	must(t, os.WriteFile(w.path(name), []byte(content), 0o600))
}

func (w *suite) execute(t *testing.T, sql string, args ...any) {
	t.Helper()
	_, err := w.DB.Exec(t.Context(), sql, args...)
	must(t, err)
}

func (w *suite) migrate(t *testing.T) {
	args := []string{"migrate"}
	for duty, into := range map[string]*string{"writer": &w.writer, "reader": &w.reader, "analyst": &w.analyst} {
		name, password := duty+"_"+w.Group, rand.Text()
		w.execute(t, "CREATE ROLE "+name+" LOGIN PASSWORD '"+password+"'")
		t.Cleanup(func() {
			_, err := w.DB.Exec(context.Background(), "DROP OWNED BY "+name+"; DROP ROLE "+name)
			must(t, err)
		})
		u, err := url.Parse(w.Config.DatabaseURL)
		must(t, err)
		u.User = url.UserPassword(name, password)
		*into, args = u.String(), append(args, "--"+duty, name)
	}
	w.Run(args...)
}

// start starts an instance as the writer.
func (w *suite) start(flags ...string) *rig.Process {
	return w.Start(append(flags, "--database-url", w.writer, "--no-migrate", "--workers=1",
		"--catalog=bank,"+w.path("rules.yaml"), "--field-keys", w.path("field.key"))...)
}

// serve starts the API alone: as the reader, with neither Kafka nor a registry.
func (w *suite) serve(flags ...string) *rig.Process {
	return w.Spawn(append([]string{"serve", "--database-url", w.reader, "--kafka-brokers=", "--registry-url="}, flags...)...)
}

func (w *suite) loadDocument(t *testing.T) {
	_, text := w.instance.Get("/api/v1/openapi.yaml")
	var err error
	w.document, err = openapi3.NewLoader().LoadFromData([]byte(text))
	must(t, err)
	w.router, err = legacy.NewRouter(w.document) // which validates it
	must(t, err)
	for _, kind := range []string{"text/csv", "text/html", "application/x-ndjson"} {
		openapi3filter.RegisterBodyDecoder(kind, openapi3filter.FileBodyDecoder)
	}
}

// client asks one server with one token.
type client struct {
	w           *suite
	base, token string
}

func (w *suite) newToken(name, role string, flags ...string) client {
	token := w.Run(append([]string{"token", "create", "--name", name, "--role", role, "--operator=olga"}, flags...)...)
	return client{w, "http://" + w.instance.Addr(), strings.TrimSuffix(token, "\n")}
}

func (c client) at(p *rig.Process) client { return client{c.w, "http://" + p.Addr(), c.token} }
func (c client) with(token string) client { return client{c.w, c.base, token} }

// send takes "PATH" or "METHOD PATH", and leaves the body unread.
func (c client) send(target string) (*http.Response, error) {
	method, path, found := strings.Cut(target, " ")
	if !found {
		method, path = http.MethodGet, target
	}
	request, err := http.NewRequest(method, c.base+"/api/v1"+path, nil)
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	return (&http.Client{Timeout: c.w.Config.Patience, Transport: smallBufferTransport}).Do(request)
}

type answer struct {
	*http.Response
	body []byte
}

// ask sends a request, and requires the status and a response that the OpenAPI document
// allows.
func (c client) ask(t *testing.T, status int, target string) answer {
	t.Helper()
	response, err := c.send(target)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != status {
		t.Fatalf("%.200s gave %d, want %d: %.300s", target, response.StatusCode, status, body)
	}
	request := response.Request.Clone(t.Context())
	request.URL.Scheme, request.URL.Host = "", ""
	route, parameters, err := c.w.router.FindRoute(request)
	if err != nil && status != http.StatusOK {
		c.w.conforms(t, "Error", body)
		return answer{response, body}
	}
	must(t, err)
	input := &openapi3filter.RequestValidationInput{Request: request, Route: route, PathParams: parameters, Options: &openapi3filter.Options{
		AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, SkipSettingDefaults: true,
	}}
	if status == http.StatusOK {
		must(t, openapi3filter.ValidateRequest(t.Context(), input))
		c.w.succeeded[route.Operation.OperationID] = true
	}
	must(t, openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: status, Header: response.Header, Body: io.NopCloser(bytes.NewReader(body)),
	}))
	return answer{response, body}
}

func (w *suite) conforms(t *testing.T, schema string, body []byte) {
	t.Helper()
	must(t, w.document.Components.Schemas[schema].Value.VisitJSON(decode[any](t, body)))
}

func decode[T any](t *testing.T, body []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(body, &value); err != nil {
		t.Fatalf("%v: %.300s", err, body)
	}
	return value
}

func get[T any](t *testing.T, c client, target string) T {
	t.Helper()
	return decode[T](t, c.ask(t, http.StatusOK, target).body)
}

type eventBody struct {
	schemas.AuditEventV1
	Sentence, Remaining string
	Proof               struct {
		Status     string
		Checkpoint struct{ Size int }
	}
	Amendments []struct {
		By, Reason string
		Fields     []string
		Voided     bool
	}
}

type page struct {
	Events     []eventBody
	NextCursor string
}

// targets names events by their target ids.
func targets(events []eventBody) string {
	var ids []string
	for _, e := range events {
		ids = append(ids, e.Target.ID)
	}
	return strings.Join(ids, " ")
}

// record is an own event.
type record struct {
	Action, Source, Target, Outcome string
	Meta, Detail                    map[string]string
}

// records waits for ingestion to catch up, and returns the own events that meet a
// condition, oldest first.
func (w *suite) records(condition string, args ...any) []record {
	w.Drain()
	return rig.Column[record](w.Deployment, `SELECT jsonb_build_object('action', substr(action, 11), 'source', source_id, 'target', target_id,
		'outcome', outcome, 'meta', source_meta, 'detail', detail) FROM audit.events WHERE origin = 'auditsink' AND `+condition+` ORDER BY event_time`, args...)
}

func (w *suite) recordsOf(r *http.Response) []record {
	return w.records(`detail ->> 'requestId' = $1`, r.Header.Get("X-Request-Id"))
}

func one[T any](t *testing.T, list []T) T {
	t.Helper()
	if len(list) != 1 {
		t.Fatalf("got %d, want one: %+v", len(list), list)
	}
	return list[0]
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%.300v", err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func contains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%q is not in %.1000q", part, text)
	}
}

// smallBufferTransport fixes the size of the receive buffer. The kernel would otherwise
// grow it until a whole export fits, and an export that nobody reads would not stall.
var smallBufferTransport = &http.Transport{DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return conn, conn.(*net.TCPConn).SetReadBuffer(256 << 10)
}}
