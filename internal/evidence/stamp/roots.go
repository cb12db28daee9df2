package stamp

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

var oidExtKeyUsage = asn1.ObjectIdentifier{2, 5, 29, 37}

// Roots are the trusted certificates, to one of which a token's signer must chain.
type Roots struct{ certificates []*x509.Certificate }

// With returns the roots and one more. r may be nil.
func (r *Roots) With(root *x509.Certificate) *Roots {
	if r == nil {
		r = new(Roots)
	}
	return &Roots{append(slices.Clip(r.certificates), root)}
}

// LoadRoots reads a PEM file. With no path it returns nil.
func LoadRoots(path string) (roots *Roots, err error) {
	if path == "" {
		return nil, nil
	}
	text, err := ledger.ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read --timestamp-roots: %w", err)
	}
	// AppendCertsFromPEM would silently skip a damaged root, and the stamps under that
	// root would then be reported as forged.
	count := 0
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if count++; err != nil {
			return nil, fmt.Errorf("--timestamp-roots: block %d of %s is no certificate: %w", count, path, err)
		}
		roots = roots.With(certificate)
	}
	if count == 0 || count != strings.Count(text, "-----BEGIN ") {
		return nil, fmt.Errorf("--timestamp-roots: %s must hold whole certificates in PEM: `openssl x509 -inform der` converts one from DER", path)
	}
	return roots, nil
}

// verifyToken is parseToken, and also requires a time-stamping certificate that chains
// to one of the roots. The chain is verified as of the token's own time, so a stamp
// stays valid after its certificate expires.
func (r *Roots) verifyToken(der []byte, note string) (*token, error) {
	t, err := parseToken(der, note, r.certificates)
	if err != nil {
		return nil, err
	}
	if t.signer == nil {
		return nil, errors.New("its token names a signer, and neither it nor --timestamp-roots has that signer's certificate")
	}
	// RFC 3161, 2.3. x509 alone would accept a certificate that names no purpose.
	critical := slices.ContainsFunc(t.signer.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidExtKeyUsage) && e.Critical })
	if !critical || !slices.Equal(t.signer.ExtKeyUsage, []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping}) || len(t.signer.UnknownExtKeyUsage) > 0 {
		return nil, errors.New("its signer's certificate is not for time stamping alone")
	}
	certificates := slices.Concat([]*x509.Certificate{t.signer}, t.envelope.Certificates, r.certificates)
	if err := r.verifyChain(t, certificates); err != nil && r.verifyChain(t, withStandInKeys(certificates)) != nil {
		return nil, fmt.Errorf("none of --timestamp-roots vouches for its signer: %w", err)
	}
	return t, nil
}

// verifyChain takes the signer's certificate, then the token's, and then the roots.
func (r *Roots) verifyChain(t *token, certificates []*x509.Certificate) error {
	options := x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(), KeyUsages: t.signer.ExtKeyUsage, CurrentTime: t.Time}
	firstRoot := len(certificates) - len(r.certificates)
	for _, certificate := range certificates[1:firstRoot] {
		options.Intermediates.AddCert(certificate)
	}
	for _, certificate := range certificates[firstRoot:] {
		options.Roots.AddCert(certificate)
	}
	_, err := certificates[0].Verify(options)
	return err
}
