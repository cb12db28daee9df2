// Package protect drops and encrypts the fields that a catalogue marks, in
// events and in dead letters. docs/field-rules.md describes the formats.
package protect

import (
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/google/uuid"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

const (
	keyLabel = "auditsink-field-key-v1:"
	// valuePrefix starts every stored value that this package encoded, and no other.
	valuePrefix = "enc:v1:"
	// plaintextPrefix is put before a producer's own text that starts with
	// valuePrefix, so that the text is not mistaken for ciphertext.
	plaintextPrefix = valuePrefix + "plain:"
)

// ErrNoKey means that the key which a value needs was not given.
var ErrNoKey = errors.New("--field-keys lacks the key")

// Keys are field keys. The first encrypts, and all decrypt.
type Keys []key

type key struct {
	id   string
	aead cipher.AEAD
}

func keyID(secret []byte) string {
	sum := sha256.Sum256(append([]byte(keyLabel), secret...))
	return hex.EncodeToString(sum[:6])
}

// GenerateKey writes a new key to a file that must not exist, and returns its id.
func GenerateKey(path string) (id string, err error) {
	secret := make([]byte, chacha20poly1305.KeySize)
	_, _ = rand.Read(secret) // never fails
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return "", err
	}
	_, err = file.WriteString(keyLabel + base64.StdEncoding.EncodeToString(secret) + "\n")
	return keyID(secret), errors.Join(err, file.Sync(), file.Close())
}

// LoadKeys reads key files.
func LoadKeys(paths []string) (keys Keys, err error) {
	for i, path := range paths {
		text, err := ledger.ReadText(path)
		// The path is left out, as it may be the key itself, given by mistake.
		if failure, ok := errors.AsType[*fs.PathError](err); ok {
			err = failure.Err
		}
		if err != nil {
			return nil, fmt.Errorf("read file %d of --field-keys: %w", i+1, err)
		}
		encoded, labelled := strings.CutPrefix(strings.TrimSpace(text), keyLabel)
		secret, err := base64.StdEncoding.DecodeString(encoded)
		aead, badSize := chacha20poly1305.NewX(secret)
		if !labelled || err != nil || badSize != nil {
			return nil, fmt.Errorf("%s is not one whole field key: that is the single line which `auditsink keygen --field FILE` writes", path)
		}
		keys = append(keys, key{keyID(secret), aead})
	}
	return keys, nil
}

// owner is the event or dead letter that a ciphertext is bound to. An event's id can
// equal its record's id, so the kind is bound too: a dead letter's ciphertext then
// cannot be copied into the event.
type owner struct {
	kind string
	id   uuid.UUID
}

func eventOwner(id uuid.UUID) owner      { return owner{"event", id} }
func deadLetterOwner(id uuid.UUID) owner { return owner{"dead letter", id} }

func (o owner) associatedData(path string) []byte {
	return []byte(valuePrefix + o.kind + "\n" + o.id.String() + "\n" + path)
}

func (k Keys) encryptValue(o owner, path, value string) (string, error) {
	if len(k) == 0 {
		return "", fmt.Errorf("%w to encrypt with", ErrNoKey)
	}
	nonce := make([]byte, chacha20poly1305.NonceSizeX, chacha20poly1305.NonceSizeX+len(value)+chacha20poly1305.Overhead)
	_, _ = rand.Read(nonce) // never fails
	return valuePrefix + k[0].id + ":" + base64.StdEncoding.EncodeToString(k[0].aead.Seal(nonce, nonce, []byte(value), o.associatedData(path))), nil
}

// decryptValue returns the producer's text for a stored value, whether or not that is
// encrypted.
func (k Keys) decryptValue(o owner, path, stored string) (string, error) {
	if !Encrypted(stored) {
		return strings.TrimPrefix(stored, plaintextPrefix), nil
	}
	id, encoded, _ := strings.Cut(stored[len(valuePrefix):], ":")
	for _, key := range k {
		if key.id != id {
			continue
		}
		box, err := base64.StdEncoding.DecodeString(encoded)
		if size := chacha20poly1305.NonceSizeX; err == nil && len(box) >= size {
			if value, err := key.aead.Open(nil, box[:size], box[size:], o.associatedData(path)); err == nil {
				return string(value), nil
			}
		}
		return "", errors.New("the ciphertext was altered, or belongs to another event or field")
	}
	return "", fmt.Errorf("%w %.12q", ErrNoKey, id)
}

// Encrypted reports whether a stored value is ciphertext.
func Encrypted(stored string) bool {
	return strings.HasPrefix(stored, valuePrefix) && !strings.HasPrefix(stored, plaintextPrefix)
}

func escapePlaintext(value string) string {
	if strings.HasPrefix(value, valuePrefix) {
		return plaintextPrefix + value
	}
	return value
}
