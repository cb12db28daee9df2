// Package witness has the ledger's checkpoints cosigned by C2SP tlog-witness servers, and checks
// those cosignatures. A witness cosigns a tree only if it continues the last one that the witness
// cosigned, so not even the key's holder can have two histories cosigned. docs/witnesses.md
// describes it.
package witness

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
)

const (
	// cosignatureKeyType marks an Ed25519 key for cosignature/v1 in a verifier key.
	cosignatureKeyType = 4
	// maxNote bounds a cosigned note, which takes about 400 bytes.
	maxNote = 4 << 10
	// maxSeconds keeps a witness's time within the years that JSON can hold.
	maxSeconds = 1 << 37
)

// Witness is a witness's public key, and where it can be asked. It is a note.Verifier.
type Witness struct {
	name string
	hash uint32
	key  ed25519.PublicKey
	// url is that of add-checkpoint, or empty.
	url config.Hidden
}

// Name returns the name of the witness's key.
func (w *Witness) Name() string { return w.name }

// KeyHash returns the id of the witness's key.
func (w *Witness) KeyHash() uint32 { return w.hash }

// Verify checks a cosignature/v1: a time, and a signature on that time and the text.
func (w *Witness) Verify(text, signature []byte) bool {
	if len(signature) != 8+ed25519.SignatureSize {
		return false
	}
	seconds := binary.BigEndian.Uint64(signature)
	return seconds < maxSeconds && ed25519.Verify(w.key, fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s", seconds, text), signature[8:])
}

// id is the column witness of audit.cosignatures.
func (w *Witness) id() string { return fmt.Sprintf("%s+%08x", w.name, w.hash) }

// Add returns the witnesses and one more, which is given as its verifier key and perhaps its URL.
// Its errors quote neither, as the URL may hold a secret.
func Add(witnesses []*Witness, fields []string) ([]*Witness, error) {
	if len(fields) != 1 && len(fields) != 2 {
		return nil, errors.New("a witness is its verifier key, a space and its URL")
	}
	w, err := parseKey(fields[0])
	if err != nil {
		return nil, err
	}
	if len(fields) == 2 {
		if !config.IsHTTPURL(fields[1]) || strings.ContainsAny(fields[1], "?#") {
			return nil, errors.New("a witness's URL must be http or https, with no query, and with any password percent-encoded")
		}
		w.url = config.Hidden(strings.TrimSuffix(strings.TrimRight(fields[1], "/"), "/add-checkpoint") + "/add-checkpoint")
	}
	for _, other := range witnesses {
		// A cosignature does not cover the name, so one key under two names would count twice.
		if other.name == w.name || other.key.Equal(w.key) {
			return nil, fmt.Errorf("this witness has the name or the key of %s, which is listed already", other.name)
		}
	}
	return append(witnesses, w), nil
}

func parseKey(text string) (*Witness, error) {
	name, rest, _ := strings.Cut(text, "+")
	id, encoded, _ := strings.Cut(rest, "+")
	key, err := base64.StdEncoding.DecodeString(encoded)
	switch {
	case err != nil || name == "" || !utf8.ValidString(name) || len(key) == 0:
		return nil, errors.New("a witness's verifier key has the form NAME+ID+KEY")
	case key[0] != cosignatureKeyType || len(key) != 1+ed25519.PublicKeySize:
		return nil, errors.New("a witness's key must be an Ed25519 cosignature key, which has the type 0x04")
	}
	digest := sha256.Sum256(append([]byte(name+"\n"), key...))
	w := &Witness{name: name, hash: binary.BigEndian.Uint32(digest[:]), key: key[1:]}
	if w.id() != name+"+"+strings.ToLower(id) {
		return nil, errors.New("the id in this witness's key does not fit its name and key: copy it again")
	}
	return w, nil
}

// Configured returns the witnesses of --witnesses.
func Configured(s *config.Settings) (witnesses []*Witness, err error) {
	for n, item := range s.Stamps.Witnesses {
		fields := strings.Fields(string(item))
		if len(fields) == 0 {
			continue
		}
		if witnesses, err = Add(witnesses, fields); err == nil && len(fields) == 1 {
			err = errors.New("a space and the witness's URL must follow its key")
		}
		if err != nil {
			return nil, fmt.Errorf("item %d of --witnesses: %w", n+1, err)
		}
	}
	return witnesses, nil
}

// open returns the checkpoint of a note that the witness has cosigned. Its Time is the witness's.
// The ledger's signature is not verified, as it may be by a retired key: a consistency proof is
// what ties the checkpoint to the log.
func (w *Witness) open(signed string) (*ledger.Checkpoint, error) {
	if len(signed) > maxNote {
		return nil, errors.New("it is too long")
	}
	opened, err := note.Open([]byte(signed), note.VerifierList(w))
	if err != nil {
		return nil, errors.New("it has no valid cosignature by the witness's key")
	}
	c, err := ledger.ParseUntimed(opened.Text)
	if err != nil {
		return nil, err
	}
	c.Note = signed
	c.Time, err = timeOf(opened.Sigs[0])
	return c, err
}

// timeOf returns the time of a cosignature that has been verified. It follows the key's id.
func timeOf(cosignature note.Signature) (time.Time, error) {
	raw, err := base64.StdEncoding.DecodeString(cosignature.Base64)
	if err != nil {
		return time.Time{}, err
	}
	return time.Unix(int64(binary.BigEndian.Uint64(raw[4:])), 0).UTC(), nil
}

// parseUnverified returns the checkpoint that a stored note claims to be, or nil.
func parseUnverified(signed string) *ledger.Checkpoint {
	text, _, _ := strings.Cut(signed, "\n\n")
	c, _ := ledger.ParseUntimed(text + "\n")
	return c
}
