package stamp

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"slices"
)

// certificateHashes has the hash of each algorithm, other than PSS, that OpenSSL signs certificates
// with and x509 does not know: RSA and ECDSA with SHA-224 and with SHA-3.
var certificateHashes = map[string]crypto.Hash{
	"1.2.840.113549.1.1.14": crypto.SHA224, "1.2.840.10045.4.3.1": crypto.SHA224,
	"2.16.840.1.101.3.4.3.9": crypto.SHA3_224, "2.16.840.1.101.3.4.3.13": crypto.SHA3_224,
	"2.16.840.1.101.3.4.3.10": crypto.SHA3_256, "2.16.840.1.101.3.4.3.14": crypto.SHA3_256,
	"2.16.840.1.101.3.4.3.11": crypto.SHA3_384, "2.16.840.1.101.3.4.3.15": crypto.SHA3_384,
	"2.16.840.1.101.3.4.3.12": crypto.SHA3_512, "2.16.840.1.101.3.4.3.16": crypto.SHA3_512,
}

// withStandInKeys lets x509 validate a path whose signatures it cannot check: it knows no PSS key,
// and PSS with only one length of salt, which is not OpenSSL's default. x509 has no hook for that.
// So each key is replaced by a throwaway one, and a certificate is signed with its issuer's
// throwaway key exactly if its real signature holds. Names, times, constraints and purposes stay as
// they are, for x509 to judge.
func withStandInKeys(certificates []*x509.Certificate) (copies []*x509.Certificate) {
	keys := map[string]ed25519.PrivateKey{}
	keyOf := func(c *x509.Certificate) ed25519.PrivateKey {
		id := string(c.RawSubjectPublicKeyInfo)
		if keys[id] == nil {
			_, keys[id], _ = ed25519.GenerateKey(nil) // never fails
		}
		return keys[id]
	}
	for _, c := range certificates {
		standIn := *c
		standIn.PublicKeyAlgorithm, standIn.PublicKey = x509.Ed25519, keyOf(c).Public()
		standIn.SignatureAlgorithm, standIn.Signature = x509.PureEd25519, nil
		if i := slices.IndexFunc(certificates, func(issuer *x509.Certificate) bool { return issuedBy(c, issuer) }); i >= 0 {
			standIn.Signature = ed25519.Sign(keyOf(certificates[i]), c.RawTBSCertificate)
		}
		copies = append(copies, &standIn)
	}
	return copies
}

func issuedBy(c, issuer *x509.Certificate) bool {
	var outer struct {
		Signed    asn1.RawValue
		Algorithm pkix.AlgorithmIdentifier
	}
	if _, err := asn1.Unmarshal(c.Raw, &outer); err != nil || !bytes.Equal(c.RawIssuer, issuer.RawSubject) {
		return false
	}
	oid := outer.Algorithm.Algorithm.String()
	hash := certificateHashes[oid]
	if oid == oidRSAPSS {
		hash, _ = pssHash(outer.Algorithm)
	}
	if hash == 0 {
		return c.CheckSignatureFrom(issuer) == nil
	}
	return verifySignature(issuer, outer.Algorithm, hash, c.RawTBSCertificate, c.Signature) == nil
}
