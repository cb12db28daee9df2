package ledger

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const privatePrefix = "PRIVATE+KEY+"

// statementDomain is put before a statement when it is signed, for domain separation:
// no checkpoint starts like this, so a signature on one cannot be used for the other.
const statementDomain = "auditsink statement\n"

// GenerateKey writes a new Ed25519 key to path and its public half to
// path.pub, in the formats of signed notes. It overwrites neither.
func GenerateKey(path, name string) (public string, err error) {
	private, public, err := note.GenerateKey(rand.Reader, name)
	if _, bad := note.NewVerifier(public); err != nil || bad != nil {
		return "", errors.New("a key's name must not be empty, nor hold a space or a plus sign")
	}
	if err := writeNew(path, private, 0o600); err != nil {
		return "", err
	}
	if err := writeNew(path+".pub", public, 0o644); err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	return public, nil
}

func writeNew(path, line string, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(line + "\n")
	return errors.Join(err, file.Sync(), file.Close())
}

var lineEnd = regexp.MustCompile(`[ \t]*(\r\n?|\n)`)

// ReadText reads a text file, and undoes what a Windows editor or shell may have done
// to it: a byte-order mark, UTF-16, CRLF and trailing spaces.
func ReadText(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return strings.TrimSpace(lineEnd.ReplaceAllString(string(data), "\n")) + "\n", err
}

// Signer is a private key.
type Signer struct {
	signer note.Signer
	// Public holds its public half.
	Public Keys
}

// LoadSigner reads a private key file.
func LoadSigner(path string) (*Signer, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the signing key: %w", err)
	}
	text = strings.TrimSpace(text)
	signer, err := note.NewSigner(text)
	if err != nil {
		return nil, fmt.Errorf("%s is no private key: `auditsink keygen FILE` writes one to FILE", path)
	}
	// note has checked the form: PRIVATE+KEY+name+hash+base64(algorithm, seed).
	seed, err := base64.StdEncoding.DecodeString(strings.SplitN(text, "+", 5)[4])
	if err != nil {
		return nil, err
	}
	public, err := note.NewEd25519VerifierKey(signer.Name(), ed25519.NewKeyFromSeed(seed[1:]).Public().(ed25519.PublicKey))
	if err != nil {
		return nil, err
	}
	keys, err := ParseKeys([]string{public})
	return &Signer{signer, keys}, err
}

// SignStatement returns the key's four-byte id and its signature. A nil Signer
// returns nil: the statement stays unsigned.
func (s *Signer) SignStatement(text string) ([]byte, error) {
	if s == nil {
		return nil, nil
	}
	return s.sign(statementDomain + text)
}

func (s *Signer) sign(message string) ([]byte, error) {
	signature, err := s.signer.Sign([]byte(message))
	return append(s.Public.IDs()[0], signature...), err
}

// Keys are public keys.
type Keys []note.Verifier

// publicKey remembers its line, NAME+ID+KEY, which a note.Verifier does not give back.
type publicKey struct {
	note.Verifier
	line string
}

func parseKey(line string) (publicKey, error) {
	verifier, err := note.NewVerifier(line)
	return publicKey{verifier, line}, err
}

// ParseKeys reads public keys, one from each line.
func ParseKeys(lines []string) (k Keys, err error) {
	for _, line := range lines {
		key, err := parseKey(line)
		if err != nil {
			return nil, err
		}
		k = append(k, key)
	}
	return k, nil
}

// Lines returns the keys that this package has read, as ParseKeys takes them.
func (k Keys) Lines() []string {
	lines := []string{}
	for _, key := range k {
		if key, ours := key.(publicKey); ours {
			lines = append(lines, key.line)
		}
	}
	return lines
}

// Shared returns the name of a key that is also among others, under whatever name, or "".
func (k Keys) Shared(others Keys) string {
	for _, line := range k.Lines() {
		parts := strings.SplitN(line, "+", 3)
		if slices.ContainsFunc(others.Lines(), func(other string) bool { return strings.HasSuffix(other, "+"+parts[2]) }) {
			return parts[0]
		}
	}
	return ""
}

// LoadKeys reads public key files, each of one or more lines, and adds them to k.
func (k Keys) LoadKeys(paths ...string) (Keys, error) {
	for _, path := range paths {
		text, err := ReadText(path)
		if err != nil {
			return nil, fmt.Errorf("read a public key: %w", err)
		}
		if strings.Contains(text, privatePrefix) {
			return nil, fmt.Errorf("%s is a private key: give %[1]s.pub", path)
		}
		for n, line := range strings.Split(strings.TrimSpace(text), "\n") {
			if line = strings.TrimSpace(line); line == "" && n > 0 {
				continue
			}
			verifier, err := parseKey(line)
			if err != nil {
				return nil, fmt.Errorf("%s:%d is no public key: `auditsink keygen FILE` writes one to FILE.pub", path, n+1)
			}
			// note refuses a list that has a key twice.
			if _, err := note.VerifierList(k...).Verifier(verifier.Name(), verifier.KeyHash()); err != nil {
				k = append(k[:len(k):len(k)], verifier)
			}
		}
	}
	return k, nil
}

// IDs returns each key's four-byte id, with which its statement signatures start.
func (k Keys) IDs() (ids [][]byte) {
	for _, key := range k {
		ids = append(ids, binary.BigEndian.AppendUint32(nil, key.KeyHash()))
	}
	return ids
}

// SignedStatement reports whether one of the keys made the signature.
func (k Keys) SignedStatement(text string, signature []byte) bool {
	return k.signer(statementDomain+text, signature) != nil
}

// signer returns the key that made a signature, or nil.
func (k Keys) signer(message string, signature []byte) note.Verifier {
	for _, key := range k {
		if len(signature) > 4 && binary.BigEndian.Uint32(signature) == key.KeyHash() && key.Verify([]byte(message), signature[4:]) {
			return key
		}
	}
	return nil
}
