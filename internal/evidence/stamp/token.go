// Package stamp has the ledger's checkpoints time-stamped by RFC 3161
// authorities, and checks those stamps. docs/time-stamps.md describes both.
package stamp

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"github.com/digitorus/pkcs7"
	"github.com/digitorus/timestamp"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

var (
	oidTSTInfo     = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 4}
	oidExtKeyUsage = asn1.ObjectIdentifier{2, 5, 29, 37}
)

// Roots are the trusted root certificates, to one of which a token's signer must
// chain.
type Roots struct{ pool *x509.CertPool }

// LoadRoots reads a PEM file. With no path it returns nil.
func LoadRoots(path string) (*Roots, error) {
	if path == "" {
		return nil, nil
	}
	text, err := ledger.ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read --timestamp-roots: %w", err)
	}
	// AppendCertsFromPEM would silently skip a damaged root, and the stamps under that
	// root would then be reported as forged.
	pool, count := x509.NewCertPool(), 0
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if count++; err != nil {
			return nil, fmt.Errorf("--timestamp-roots: block %d of %s is no certificate: %w", count, path, err)
		}
		pool.AddCert(certificate)
	}
	if count == 0 || count != bytes.Count([]byte(text), []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("--timestamp-roots: %s must hold whole certificates in PEM: `openssl x509 -inform der` converts one from DER", path)
	}
	return &Roots{pool}, nil
}

// token is a TimeStampToken with a valid signature. Its signer is not trusted until
// Roots.verifyToken has checked the certificate chain.
type token struct {
	*timestamp.Timestamp
	signer *x509.Certificate
}

// parseToken checks that der is a validly signed stamp of note, by any signer.
func parseToken(der []byte, note string) (t *token, err error) {
	// pkcs7 reads past the end of some malformed input.
	defer func() {
		if recover() != nil {
			t, err = nil, errors.New("its token is malformed")
		}
	}()
	// This checks the signature, but only of a token that has certificates.
	info, err := timestamp.Parse(der)
	if _, altered := errors.AsType[*pkcs7.MessageDigestMismatchError](err); altered {
		return nil, errors.New("its token was altered")
	} else if err != nil {
		return nil, fmt.Errorf("its token is malformed, or was altered: %w", err)
	}
	signed, err := pkcs7.Parse(der)
	if err != nil {
		return nil, fmt.Errorf("its token is malformed: %w", err)
	}
	signer := signed.GetOnlySigner()
	if signer == nil {
		return nil, errors.New("its token must have one signer, and that signer's certificate")
	}
	var content asn1.ObjectIdentifier
	if signed.UnmarshalSignedAttribute(pkcs7.OIDAttributeContentType, &content) != nil || !content.Equal(oidTSTInfo) {
		return nil, errors.New("its token was not signed as a time stamp")
	}
	if signed.Signers[0].DigestAlgorithm.Algorithm.Equal(pkcs7.OIDDigestAlgorithmSHA1) {
		return nil, errors.New("its token is signed with SHA-1")
	}
	if imprint := sha256.Sum256([]byte(note)); info.HashAlgorithm != crypto.SHA256 || !bytes.Equal(info.HashedMessage, imprint[:]) {
		return nil, errors.New("its token has the imprint of something else")
	}
	return &token{info, signer}, nil
}

// verifyToken is parseToken, and also requires a time-stamping certificate that chains
// to one of the roots. The chain is verified as of the token's own time, so a stamp
// stays valid after its certificate expires.
func (r *Roots) verifyToken(der []byte, note string) (*token, error) {
	t, err := parseToken(der, note)
	if err != nil {
		return nil, err
	}
	// RFC 3161, 2.3. x509 alone would accept a certificate that names no purpose.
	critical := slices.ContainsFunc(t.signer.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidExtKeyUsage) && e.Critical })
	purpose := []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping}
	if !critical || !slices.Equal(t.signer.ExtKeyUsage, purpose) || len(t.signer.UnknownExtKeyUsage) > 0 {
		return nil, errors.New("its signer's certificate is not for time stamping alone")
	}
	options := x509.VerifyOptions{Roots: r.pool, Intermediates: x509.NewCertPool(), KeyUsages: purpose, CurrentTime: t.Time}
	for _, certificate := range t.Certificates {
		options.Intermediates.AddCert(certificate)
	}
	if _, err := t.signer.Verify(options); err != nil {
		return nil, fmt.Errorf("none of --timestamp-roots vouches for its signer: %w", err)
	}
	return t, nil
}
