package stamp

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	_ "crypto/sha256" // the hashes below register themselves
	_ "crypto/sha3"
	_ "crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
)

const (
	oidSHA1   = "1.3.14.3.2.26"
	oidRSAPSS = "1.2.840.113549.1.1.10"
	// nistHashes is the arc of SHA-2 and SHA-3.
	nistHashes = "2.16.840.1.101.3.4.2."
)

var hashes = map[string]crypto.Hash{
	nistHashes + "1": crypto.SHA256, nistHashes + "2": crypto.SHA384, nistHashes + "3": crypto.SHA512, nistHashes + "4": crypto.SHA224,
	nistHashes + "5": crypto.SHA512_224, nistHashes + "6": crypto.SHA512_256,
	nistHashes + "7": crypto.SHA3_224, nistHashes + "8": crypto.SHA3_256, nistHashes + "9": crypto.SHA3_384, nistHashes + "10": crypto.SHA3_512,
}

// hashOf refuses SHA-1 and MD5, in which two texts can be given one signature.
func hashOf(algorithm pkix.AlgorithmIdentifier) (crypto.Hash, error) {
	oid := algorithm.Algorithm.String()
	if hash, ok := hashes[oid]; ok {
		return hash, nil
	} else if oid == oidSHA1 {
		return 0, errors.New("SHA-1")
	}
	return 0, fmt.Errorf("the hash %.40s, which is neither SHA-2 nor SHA-3", oid)
}

func sum(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// pssHash returns the hash that RSASSA-PSS parameters name: RFC 4055, 3.1.
func pssHash(algorithm pkix.AlgorithmIdentifier) (crypto.Hash, error) {
	var parameters struct {
		Hash pkix.AlgorithmIdentifier `asn1:"explicit,tag:0"`
		Mask struct {
			Function asn1.ObjectIdentifier
			Hash     pkix.AlgorithmIdentifier
		} `asn1:"explicit,tag:1"`
	}
	// Either is left out if it is SHA-1.
	if _, err := asn1.Unmarshal(algorithm.Parameters.FullBytes, &parameters); err != nil || !parameters.Mask.Hash.Algorithm.Equal(parameters.Hash.Algorithm) {
		return 0, errors.New("RSA-PSS is supported only with one hash for the message and the mask, and not with SHA-1")
	}
	return hashOf(parameters.Hash)
}

var errBadSignature = errors.New("it does not hold, so something was altered")

// verifySignature checks a signature by a certificate's key.
func verifySignature(by *x509.Certificate, algorithm pkix.AlgorithmIdentifier, hash crypto.Hash, message, signature []byte) error {
	var public struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	_, err := asn1.Unmarshal(by.RawSubjectPublicKeyInfo, &public)
	key := by.PublicKey
	if err == nil && public.Algorithm.Algorithm.String() == oidRSAPSS {
		// x509 leaves a key that is for PSS alone unread.
		key, err = x509.ParsePKCS1PublicKey(public.Key.RightAlign())
	}
	if err != nil {
		return err
	}
	var valid bool
	switch key := key.(type) {
	case *rsa.PublicKey:
		return verifyRSA(key, hash, sum(hash, message), signature, public.Algorithm, algorithm)
	case *ecdsa.PublicKey:
		valid = ecdsa.VerifyASN1(key, sum(hash, message), signature)
	case ed25519.PublicKey:
		valid = ed25519.Verify(key, message, signature)
	default:
		return errors.New("its key is not RSA, ECDSA or Ed25519")
	}
	if !valid {
		return errBadSignature
	}
	return nil
}

// verifyRSA uses PSS if any of the algorithms, which are the key's and the signature's, is PSS.
func verifyRSA(key *rsa.PublicKey, hash crypto.Hash, digest, signature []byte, algorithms ...pkix.AlgorithmIdentifier) error {
	var pss bool
	for _, algorithm := range algorithms {
		if algorithm.Algorithm.String() != oidRSAPSS {
			continue
		}
		if pss = true; algorithm.Parameters.Tag != asn1.TagSequence {
			continue
		}
		if named, err := pssHash(algorithm); err != nil {
			return err
		} else if named != hash {
			return fmt.Errorf("it uses %s, and its RSA-PSS parameters name %s", hash, named)
		}
	}
	if pss && rsa.VerifyPSS(key, hash, digest, signature, nil) == nil || !pss && rsa.VerifyPKCS1v15(key, hash, digest, signature) == nil {
		return nil
	}
	return errBadSignature
}
