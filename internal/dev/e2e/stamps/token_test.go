package stamps

import (
	"context"
	"crypto/x509"
	"encoding/asn1"
	"strings"
	"testing"
	"time"

	"github.com/digitorus/pkcs7"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
)

// someNote is well-formed, which is all that Open asks of a checkpoint.
var someNote = "auditsink/v1/00000000-0000-4000-8000-000000000000/0\n0\n" + strings.Repeat("A", 43) + "=\ntime 2026-01-01T00:00:00Z\n\n— key AAAAAAAA\n"

func (a *authority) open(token []byte) (*stamp.Opened, error) {
	roots, err := stamp.LoadRoots(a.roots)
	must(a.t, err)
	return (&stamp.Stamp{Checkpoint: someNote, Token: token}).Open(roots)
}

func TestAStampOutlivesItsCertificate(t *testing.T) {
	t.Parallel()
	a := newAuthority(t)
	expiry := time.Now().Add(6 * time.Second)
	a.renew(expiry)
	inTime := a.token(someNote)
	expired, cancel := context.WithDeadline(t.Context(), expiry.Add(time.Second))
	defer cancel()
	<-expired.Done()

	if _, err := a.open(inTime); err != nil {
		t.Errorf("a stamp that was made in time: %v", err)
	}
	if _, err := a.open(a.token(someNote)); err == nil {
		t.Error("a stamp that was made after the expiry holds")
	}
}

// A root may certify others than its authority. openssl will not stamp with those.
func TestOnlyATimeStampingCertificateStamps(t *testing.T) {
	t.Parallel()
	a := newAuthority(t)
	genuine, err := pkcs7.Parse(a.token(someNote))
	must(t, err)
	for _, purposes := range [][]x509.ExtKeyUsage{nil, {x509.ExtKeyUsageServerAuth}, {x509.ExtKeyUsageAny}, {x509.ExtKeyUsageTimeStamping}} {
		certificate, key := a.issue("other", &x509.Certificate{ExtKeyUsage: purposes, NotAfter: time.Now().Add(time.Hour)})
		signed, err := pkcs7.NewSignedData(genuine.Content)
		must(t, err)
		signed.SetDigestAlgorithm(pkcs7.OIDDigestAlgorithmSHA256)
		signed.SetContentType(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 4})
		must(t, signed.AddSignerChain(certificate, key, []*x509.Certificate{a.issuer}, pkcs7.SignerInfoConfig{}))
		token, err := signed.Finish()
		must(t, err)
		if _, err := a.open(token); err == nil || !strings.Contains(err.Error(), "not for time stamping alone") {
			t.Errorf("a certificate with the non-critical purposes %v: %v", purposes, err)
		}
	}
}

func TestADamagedTokenSaysNothingElse(t *testing.T) {
	t.Parallel()
	a := newAuthority(t)
	token := a.token(someNote)
	want, err := a.open(token)
	must(t, err)
	for _, malformed := range [][]byte{nil, {0x30, 0x81}, {0x30, 0x82, 0}, token[:len(token)-1]} {
		if _, err := a.open(malformed); err == nil {
			t.Errorf("a token of %d bytes holds", len(malformed))
		}
	}
	// No signature covers some of the envelope, so a change there may pass.
	for i := 0; i < len(token); i += 7 {
		token[i] ^= 1
		if got, err := a.open(token); err == nil && got.String() != want.String() {
			t.Errorf("with byte %d changed, it says that %s", i, got)
		}
		token[i] ^= 1
	}
}
