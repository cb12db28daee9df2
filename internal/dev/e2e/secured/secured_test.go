// Package secured tests auditsink against servers that demand TLS, credentials
// and rights.
package secured

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// Every secret in these tests holds the mark, so that a leak of any shows.
const (
	mark  = "hush"
	right = mark + "-right"
	wrong = mark + "-wrong"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func file(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	rotate(t, path, content)
	return path
}

// rotate replaces a file at one stroke, as Kubernetes does.
func rotate(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.WriteFile(path+".new", []byte(content), 0o600))
	must(t, os.Rename(path+".new", path))
}

// pki is a private authority, with a server and a client that it vouches for.
type pki struct {
	authority, server, client *devstack.Certificate
	caFile, certFile, keyFile string
}

func newPKI(t *testing.T) (p pki) {
	t.Helper()
	var err error
	p.authority, err = devstack.NewCertificate("authority", nil)
	must(t, err)
	p.server, err = devstack.NewCertificate("server", p.authority)
	must(t, err)
	p.client, err = devstack.NewCertificate("auditsink", p.authority)
	must(t, err)
	p.caFile, p.certFile, p.keyFile = file(t, p.authority.CertPEM), file(t, p.client.CertPEM), file(t, p.client.KeyPEM)
	return p
}

func (p pki) serverTLS(clients tls.ClientAuthType) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{p.server.Pair}, ClientCAs: p.authority.Pool(), ClientAuth: clients}
}

func (p pki) serve(t *testing.T, clients tls.ClientAuthType, handler http.HandlerFunc) string {
	server := httptest.NewUnstartedServer(handler)
	server.TLS, server.Config.ErrorLog = p.serverTLS(clients), log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL
}

func assertNoSecrets(t *testing.T, output string) {
	t.Helper()
	if strings.Contains(output, mark) || strings.Contains(output, "PRIVATE KEY-") {
		t.Errorf("a secret was printed:\n%s", output)
	}
}

// awaitReason waits until /readyz gives the reason.
func awaitReason(t *testing.T, d *rig.Deployment, p *rig.Process, reason string) {
	t.Helper()
	d.Await(reason, func(context.Context) error {
		status, body := p.Get("/readyz")
		if assertNoSecrets(t, body); status != http.StatusServiceUnavailable || !strings.Contains(body, reason) {
			return errors.New(body)
		}
		return nil
	})
	assertNoSecrets(t, p.Log())
}

// assertFails runs a command that must fail for the reason.
func assertFails(t *testing.T, d *rig.Deployment, reason string, args ...string) {
	t.Helper()
	result := d.Try("", args...)
	if result.Code == 0 || !strings.Contains(result.Stderr, reason) {
		t.Errorf("%q exited with %d and said %q, want %q", args, result.Code, result.Stderr, reason)
	}
	assertNoSecrets(t, result.Stdout+result.Stderr)
}

func sendEventAndDeadLetter(d *rig.Deployment) {
	d.Send(d.Command(rig.Viewed("acc-1")), rig.Record{Value: []byte("{}")}.Refused("bad_framing", ""))
}

// assertWorks has an instance do its job, and stops it.
func assertWorks(t *testing.T, d *rig.Deployment, p *rig.Process) {
	t.Helper()
	p.AwaitReady()
	sendEventAndDeadLetter(d)
	d.Verify()
	_, metrics := p.Get("/metrics")
	p.Stop()
	assertNoSecrets(t, p.Log()+metrics)
}
