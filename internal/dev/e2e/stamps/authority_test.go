package stamps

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

// authority is `openssl ts` with a root, an intermediate and a signer of its own.
type authority struct {
	t          *testing.T
	dir, roots string

	mu     sync.Mutex // openssl keeps its serial number in a file
	issuer *x509.Certificate
	key    *ecdsa.PrivateKey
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

func newAuthority(t *testing.T) *authority {
	a := &authority{t: t, dir: t.TempDir()}
	a.roots = filepath.Join(a.dir, "root.pem")
	a.write("openssl.cnf", []byte(opensslConfig))
	for _, name := range []string{"root", "intermediate"} {
		a.issuer, a.key = a.issue(name, &x509.Certificate{
			IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign, NotAfter: time.Now().Add(time.Hour),
		})
	}
	a.renew(time.Now().Add(time.Hour))
	return a
}

func (a *authority) write(name string, data []byte) {
	must(a.t, os.WriteFile(filepath.Join(a.dir, name), data, 0o600))
}

func (a *authority) issue(name string, template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(a.t, err)
	template.Subject, template.NotBefore = pkix.Name{CommonName: "test " + name}, time.Now().Add(-time.Hour)
	issuer, issuerKey := a.issuer, a.key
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

// renew gives the authority a new signer's certificate.
func (a *authority) renew(until time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	purpose, err := asn1.Marshal([]asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 8}})
	must(a.t, err)
	a.issue("signer", &x509.Certificate{
		KeyUsage: x509.KeyUsageDigitalSignature, NotAfter: until,
		ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 37}, Critical: true, Value: purpose}},
	})
}

// reply answers a query. It may be called from any goroutine.
func (a *authority) reply(query []byte, flags ...string) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	var stderr bytes.Buffer
	cmd := exec.Command("openssl", append([]string{"ts", "-reply", "-config", "openssl.cnf", "-queryfile", "/dev/stdin"}, flags...)...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = a.dir, bytes.NewReader(query), &stderr
	reply, err := cmd.Output()
	if err != nil {
		a.t.Errorf("openssl ts -reply: %v\n%s", err, &stderr)
	}
	return reply
}

// token stamps a text directly.
func (a *authority) token(text string) []byte {
	query, err := timestamp.CreateRequest(bytes.NewReader([]byte(text)), &timestamp.RequestOptions{Certificates: true})
	must(a.t, err)
	return a.reply(query, "-token_out")
}

// answering answers each request as if it had been the one that change makes of it.
func (a *authority) answering(change func(*timestamp.Request)) http.HandlerFunc {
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

// hang answers nothing until the caller gives up.
func hang(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}
