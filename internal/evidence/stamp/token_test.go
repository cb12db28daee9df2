package stamp

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/digitorus/pkcs7"

	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
)

func rootsOf(t testing.TB, path string) *Roots {
	roots, err := LoadRoots(path)
	must(t, err)
	return roots
}

func readFile(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

// readSample returns a stamp by `openssl ts`, whose signer's certificate expired
// seconds after it was made, and its root.
func readSample(t testing.TB) (*Stamp, *Roots) {
	return &Stamp{Checkpoint: string(readFile(t, "testdata/checkpoint.txt")), Token: readFile(t, "testdata/expired.tst")}, rootsOf(t, "testdata/roots.crt")
}

func TestACertificateMustBeValidAtTheTokensTime(t *testing.T) {
	t.Parallel()
	sample, roots := readSample(t)
	if _, err := sample.Open(roots); err != nil {
		t.Errorf("a stamp that was made before its certificate expired: %v", err)
	}
	tsa := tsatest.New(t)
	tsa.Renew(time.Now().Add(-time.Minute))
	if _, err := rootsOf(t, tsa.Roots).verifyToken(tsa.Token("note"), "note"); err == nil {
		t.Error("a stamp that was made after its certificate expired is valid")
	}
}

// A root may certify others than its authority. openssl refuses to stamp with
// their certificates, so these tokens are signed by hand.
func TestOnlyATimeStampingCertificateStamps(t *testing.T) {
	t.Parallel()
	tsa := tsatest.New(t)
	genuine, err := pkcs7.Parse(tsa.Token("note"))
	must(t, err)
	for _, purposes := range [][]x509.ExtKeyUsage{nil, {x509.ExtKeyUsageServerAuth}, {x509.ExtKeyUsageAny}, {x509.ExtKeyUsageTimeStamping}} {
		certificate, key := tsa.Issue("other", &x509.Certificate{ExtKeyUsage: purposes, NotAfter: time.Now().Add(time.Hour)})
		signed, err := pkcs7.NewSignedData(genuine.Content)
		must(t, err)
		signed.SetDigestAlgorithm(pkcs7.OIDDigestAlgorithmSHA256)
		signed.SetContentType(oidTSTInfo)
		must(t, signed.AddSignerChain(certificate, key, []*x509.Certificate{tsa.Issuer}, pkcs7.SignerInfoConfig{}))
		token, err := signed.Finish()
		must(t, err)
		if _, err := rootsOf(t, tsa.Roots).verifyToken(token, "note"); err == nil || !strings.Contains(err.Error(), "not for time stamping alone") {
			t.Errorf("a certificate with the non-critical purposes %v: %v", purposes, err)
		}
	}
}

func TestADamagedRootIsNotSkipped(t *testing.T) {
	root := string(readFile(t, "testdata/roots.crt"))
	for _, text := range []string{"", root + root[:len(root)/2], root + strings.Replace(root, "MII", "AAA", 1)} {
		path := filepath.Join(t.TempDir(), "roots")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		if _, err := LoadRoots(path); err == nil {
			t.Errorf("these roots were accepted:\n%s", text)
		}
	}
}

// No signature covers some of a token's envelope, so a changed token may stay
// valid. It must then attest exactly what the genuine one does.
func FuzzOpen(f *testing.F) {
	sample, roots := readSample(f)
	want, err := sample.Open(roots)
	must(f, err)
	for _, token := range [][]byte{sample.Token, nil, {0x30, 0x81}, {0x30, 0x82, 0}, sample.Token[:len(sample.Token)-1]} {
		f.Add(sample.Checkpoint, token)
	}
	f.Add(strings.Replace(sample.Checkpoint, "/0\n", "/1\n", 1), sample.Token)
	for i := 0; i < len(sample.Token); i += 7 {
		flipped := slices.Clone(sample.Token)
		flipped[i] ^= 1
		f.Add(sample.Checkpoint, flipped)
	}
	f.Fuzz(func(t *testing.T, note string, token []byte) {
		got, err := (&Stamp{Checkpoint: note, Token: token}).Open(roots)
		if err == nil && (note != sample.Checkpoint || !got.Time.Equal(want.Time) || got.Authority != want.Authority) {
			t.Errorf("a changed stamp attests that %s", got)
		}
	})
}

func FuzzTokenFromResponse(f *testing.F) {
	sample, _ := readSample(f)
	type status struct{ Code int }
	for code := range 3 {
		reply, err := asn1.Marshal(struct {
			Status status
			Token  asn1.RawValue
		}{status{code}, asn1.RawValue{FullBytes: sample.Token}})
		must(f, err)
		// 0 is granted, 1 is grantedWithMods, and 2 is rejection.
		if token, err := tokenFromResponse(reply); bytes.Equal(token, sample.Token) != (code < 2) {
			f.Errorf("status %d: got %d bytes and %v", code, len(token), err)
		}
		f.Add(reply)
		f.Add(reply[:len(reply)/2])
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		token, err := tokenFromResponse(reply)
		if err != nil && (token != nil || strings.ContainsAny(err.Error(), "\n\x1b")) || !bytes.Contains(reply, token) {
			t.Errorf("got the token %x and the error %q", token, err)
		}
	})
}
