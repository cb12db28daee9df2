package stamp

import (
	"bytes"
	"crypto"
	_ "crypto/sha1" // the first version of the signing-certificate attribute uses it
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"slices"
	"strings"
)

var (
	oidSigningCertificate   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 12}
	oidSigningCertificateV2 = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 47}
	oidSubjectAltName       = asn1.ObjectIdentifier{2, 5, 29, 17}
)

// checkProfile refuses a new token that `openssl ts -verify` would refuse for its form, so that an
// auditor can check each stamp with either. Stored tokens are not held to it: earlier versions
// stored such tokens, and their signatures are as good as any.
func (t *token) checkProfile() error {
	const signing = x509.KeyUsageDigitalSignature | x509.KeyUsageContentCommitment
	switch {
	case t.Version != 1:
		return errors.New("its token is not of version 1")
	case t.signer.KeyUsage&^signing != 0:
		return errors.New("its signer's key is not for signing alone")
	case !t.namesSigningCertificate():
		return errors.New("its token has no ESS signing-certificate attribute that names its signer")
	case len(t.Name.Bytes) > 0 && !hasName(t.signer, t.Name.Bytes):
		return errors.New("its token names another authority than its signer")
	}
	return nil
}

// namesSigningCertificate checks the attribute of RFC 2634, 5.4, or that of RFC 5035, 3.
func (t *token) namesSigningCertificate() bool {
	var attribute struct {
		Certificates []struct {
			Algorithm pkix.AlgorithmIdentifier `asn1:"optional"`
			Digest    []byte
		}
	}
	hash, err := crypto.SHA1, t.envelope.UnmarshalSignedAttribute(oidSigningCertificate, &attribute)
	if err != nil {
		hash, err = crypto.SHA256, t.envelope.UnmarshalSignedAttribute(oidSigningCertificateV2, &attribute)
	}
	if err != nil || len(attribute.Certificates) == 0 {
		return false
	}
	first := attribute.Certificates[0]
	if oid := first.Algorithm.Algorithm.String(); oid == oidSHA1 {
		hash = crypto.SHA1
	} else if oid != "" {
		hash = hashes[oid]
	}
	return hash != 0 && bytes.Equal(first.Digest, sum(hash, t.signer.Raw))
}

// hasName reports whether a GeneralName is a certificate's subject, or one of its other names.
func hasName(c *x509.Certificate, generalName []byte) bool {
	const directoryName = 4
	var name asn1.RawValue
	var subject, given pkix.RDNSequence
	if _, err := asn1.Unmarshal(generalName, &name); err == nil && name.Tag == directoryName {
		// The two may use different types of string.
		_, badSubject := asn1.Unmarshal(c.RawSubject, &subject)
		_, badName := asn1.Unmarshal(name.Bytes, &given)
		if badSubject == nil && badName == nil && strings.EqualFold(subject.String(), given.String()) {
			return true
		}
	}
	return slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool {
		return e.Id.Equal(oidSubjectAltName) && bytes.Contains(e.Value, generalName)
	})
}
