package origin

import (
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// keyID names a public key in an event's origin.
func keyID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:8])
}

// GenerateKey writes a private key to path and its public half to path.pub, as
// openssl would. It overwrites neither, and returns the key's id.
func GenerateKey(path string) (id string, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return "", err
	}
	// Neither fails for this type of key.
	privateDER, _ := x509.MarshalPKCS8PrivateKey(private)
	publicDER, _ := x509.MarshalPKIXPublicKey(public)
	if err := writePEM(path, "PRIVATE KEY", privateDER, 0o600); err != nil {
		return "", err
	}
	if err := writePEM(path+".pub", "PUBLIC KEY", publicDER, 0o644); err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	return keyID(public), nil
}

func writePEM(path, kind string, der []byte, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(file, &pem.Block{Type: kind, Bytes: der}), file.Sync(), file.Close())
}

// LoadPrivateKey reads a producer's private key.
func LoadPrivateKey(path string) (ed25519.PrivateKey, error) {
	text, err := ledger.ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the producer's key: %w", err)
	}
	if block, _ := pem.Decode([]byte(text)); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is no Ed25519 private key in PEM: make one with `auditsink keygen --producer FILE`", path)
}

func parsePublicKey(text string) (ed25519.PublicKey, error) {
	if block, rest := pem.Decode([]byte(text)); block != nil && !strings.Contains(string(rest), "-----") {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		if key, ok := parsed.(ed25519.PublicKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("not exactly one Ed25519 public key in PEM: give the FILE.pub of `auditsink keygen --producer FILE`")
}
