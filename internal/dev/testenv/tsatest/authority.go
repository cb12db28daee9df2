// Package tsatest gives a test an RFC 3161 time-stamping authority of its own.
// It needs OpenSSL.
package tsatest

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/digitorus/timestamp"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Authority is `openssl ts` with a root, an intermediate and a signer of its own.
type Authority struct {
	// Dir has the keys and certificates, and Roots is the root's PEM file.
	Dir, Roots string
	// Issuer is the intermediate certificate.
	Issuer *x509.Certificate

	t   *testing.T
	key *ecdsa.PrivateKey
	mu  sync.Mutex // openssl keeps its serial number in a file
}

const opensslConfig = `[tsa]
default_tsa = test
[test]
serial = serial
signer_cert = signer.pem
signer_key = signer.key
certs = intermediate.pem
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
ess_cert_id_alg = sha256
clock_precision_digits = 3
`

// New returns an authority whose certificates are valid for an hour.
func New(t *testing.T) *Authority {
	a := &Authority{t: t, Dir: t.TempDir()}
	a.Roots = filepath.Join(a.Dir, "root.pem")
	a.write("openssl.cnf", []byte(opensslConfig))
	for _, name := range []string{"root", "intermediate"} {
		a.Issuer, a.key = a.Issue(name, &x509.Certificate{
			IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign, NotAfter: time.Now().Add(time.Hour),
		})
	}
	a.Renew(time.Now().Add(time.Hour))
	return a
}

func (a *Authority) write(name string, data []byte) {
	must(a.t, os.WriteFile(filepath.Join(a.Dir, name), data, 0o600))
}

// Issue has Issuer sign a certificate, and writes it to Dir with its new key.
func (a *Authority) Issue(name string, template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(a.t, err)
	template.Subject, template.NotBefore = pkix.Name{CommonName: "test " + name}, time.Now().Add(-time.Hour)
	issuer, issuerKey := a.Issuer, a.key
	if issuer == nil {
		issuer, issuerKey = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey)
	must(a.t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(a.t, err)
	a.write(name+".pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	a.write(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	certificate, err := x509.ParseCertificate(der)
	must(a.t, err)
	return certificate, key
}

// Renew replaces the signer's certificate by one that expires at until.
func (a *Authority) Renew(until time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	purpose, err := asn1.Marshal([]asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 8}})
	must(a.t, err)
	a.Issue("signer", &x509.Certificate{
		KeyUsage: x509.KeyUsageDigitalSignature, NotAfter: until,
		ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 37}, Critical: true, Value: purpose}},
	})
}

// reply answers a query. It may be called from any goroutine.
func (a *Authority) reply(query []byte, flags ...string) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	var stderr bytes.Buffer
	cmd := exec.Command("openssl", append([]string{"ts", "-reply", "-config", "openssl.cnf", "-queryfile", "/dev/stdin"}, flags...)...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = a.Dir, bytes.NewReader(query), &stderr
	reply, err := cmd.Output()
	if err != nil {
		a.t.Errorf("openssl ts -reply: %v\n%s", err, &stderr)
	}
	return reply
}

// Token stamps a text, without HTTP.
func (a *Authority) Token(text string) []byte {
	query, err := timestamp.CreateRequest(bytes.NewReader([]byte(text)), &timestamp.RequestOptions{Certificates: true})
	must(a.t, err)
	return a.reply(query, "-token_out")
}

// Handler answers RFC 3161 requests. Unless change is nil, it edits each request
// first, so that the answer is to another one.
func (a *Authority) Handler(change func(*timestamp.Request)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		query, _ := io.ReadAll(r.Body)
		request, err := timestamp.ParseRequest(query)
		if err != nil || r.Header.Get("Content-Type") != "application/timestamp-query" {
			http.Error(w, "no query", http.StatusBadRequest)
			return
		}
		if change != nil {
			change(request)
			query, _ = request.Marshal()
		}
		reply := a.reply(query)
		_, _ = w.Write(reply)
	}
}

// Hang answers nothing until the caller gives up.
func Hang(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

// Serve serves a handler on loopback until the test ends, and returns its URL.
func Serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}
