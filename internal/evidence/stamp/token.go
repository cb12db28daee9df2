// Package stamp has the ledger's checkpoints time-stamped by RFC 3161
// authorities, and checks those stamps. docs/time-stamps.md describes both.
package stamp

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/digitorus/pkcs7"
)

var oidTSTInfo = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 4}

// tstInfo is what an authority signs: RFC 3161, 2.4.2.
type tstInfo struct {
	Version int
	Policy  asn1.ObjectIdentifier
	Imprint struct {
		Algorithm pkix.AlgorithmIdentifier
		Digest    []byte
	}
	Serial   *big.Int
	Time     time.Time `asn1:"generalized"`
	Accuracy struct {
		Seconds int `asn1:"optional"`
	} `asn1:"optional"`
	Ordering bool          `asn1:"optional"`
	Nonce    *big.Int      `asn1:"optional"`
	Name     asn1.RawValue `asn1:"optional,tag:0"`
}

// token is a TimeStampToken. Its signer is not trusted until Roots.verifyToken has checked the
// certificate chain.
type token struct {
	tstInfo
	der      []byte
	envelope *pkcs7.PKCS7
	// signer is the certificate whose key signed the token. It is nil if that certificate is not
	// at hand, and the signature is then unchecked.
	signer *x509.Certificate
}

// parseToken checks that der is a stamp of note, by any signer. The signer's certificate is looked
// for in the token, and then in known. pkcs7 only takes the envelope apart: its own verification
// knows neither RSA-PSS nor SHA-3.
func parseToken(der []byte, note string, known []*x509.Certificate) (t *token, err error) {
	// pkcs7 reads past the end of some malformed input.
	defer func() {
		if recover() != nil {
			t, err = nil, errors.New("its token is malformed")
		}
	}()
	t = &token{der: der}
	if t.envelope, err = pkcs7.Parse(der); err == nil {
		_, err = asn1.Unmarshal(t.envelope.Content, &t.tstInfo)
	}
	if err != nil {
		return nil, fmt.Errorf("its token is malformed, or was altered: %w", err)
	}
	if len(t.envelope.Signers) != 1 {
		return nil, errors.New("its token must have one signer, named by issuer and serial number")
	}
	var content asn1.ObjectIdentifier
	if t.envelope.UnmarshalSignedAttribute(pkcs7.OIDAttributeContentType, &content) != nil || !content.Equal(oidTSTInfo) {
		return nil, errors.New("its token was not signed as a time stamp")
	}
	if err := t.checkSignature(slices.Concat(t.envelope.Certificates, known)); err != nil {
		return nil, err
	}
	if hash, err := hashOf(t.Imprint.Algorithm); err != nil || !bytes.Equal(t.Imprint.Digest, sum(hash, []byte(note))) {
		return nil, errors.New("its token has the imprint of something else")
	}
	return t, nil
}

// checkSignature follows RFC 5652, 5.6, and sets t.signer if it is one of the certificates.
func (t *token) checkSignature(certificates []*x509.Certificate) error {
	info := t.envelope.Signers[0]
	hash, err := hashOf(info.DigestAlgorithm)
	if err != nil {
		return fmt.Errorf("its token is signed with %w", err)
	}
	var digest []byte
	if t.envelope.UnmarshalSignedAttribute(pkcs7.OIDAttributeMessageDigest, &digest) != nil || !bytes.Equal(digest, sum(hash, t.envelope.Content)) {
		return errors.New("its token was altered")
	}
	id := info.IssuerAndSerialNumber
	i := slices.IndexFunc(certificates, func(c *x509.Certificate) bool {
		return c.SerialNumber.Cmp(id.SerialNumber) == 0 && bytes.Equal(c.RawIssuer, id.IssuerName.FullBytes)
	})
	if i < 0 {
		return nil
	}
	t.signer = certificates[i]
	// The attributes are signed as a SET, which DER sorts. Some authorities sign them in the order
	// in which they send them, so both orders are tried.
	const setTag = 0x20 | asn1.TagSet
	for _, order := range []string{"set", ""} {
		var signed []byte
		if signed, err = asn1.MarshalWithParams(info.AuthenticatedAttributes, order); err != nil {
			break
		}
		signed[0] = setTag
		if err = verifySignature(t.signer, info.DigestEncryptionAlgorithm, hash, signed, info.EncryptedDigest); err == nil {
			return nil
		}
	}
	return fmt.Errorf("its token's signature: %w", err)
}
