// Package witnesstest gives a test C2SP tlog-witness servers on loopback: a small one that can be
// made to misbehave, and litewitness, which is an independent implementation.
package witnesstest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// Fake accepts any origin that one key has signed.
type Fake struct {
	// Key is its verifier key, and URL its submission prefix.
	Key, URL string

	name    string
	id      []byte
	private ed25519.PrivateKey
	log     note.Verifiers

	mu    sync.Mutex
	trees map[string]tlog.Tree
	// instead answers in its place, and strict makes it refuse extension lines.
	instead http.HandlerFunc
	strict  bool
}

// NewFake serves a witness until the test ends.
func NewFake(t testing.TB, name string, log note.Verifier) *Fake {
	public, private, _ := ed25519.GenerateKey(nil) // never fails
	key := append([]byte{4}, public...)
	id := sha256.Sum256(append([]byte(name+"\n"), key...))
	f := &Fake{name: name, id: id[:4:4], private: private, log: note.VerifierList(log), trees: map[string]tlog.Tree{}}
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	f.Key, f.URL = fmt.Sprintf("%s+%x+%s", name, f.id, base64.StdEncoding.EncodeToString(key)), server.URL
	return f
}

// Instead makes handler answer in the witness's place, or ends that if it is nil.
func (f *Fake) Instead(handler http.HandlerFunc) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.instead = handler
}

// RefuseExtensions makes the witness refuse a checkpoint of more than three lines.
func (f *Fake) RefuseExtensions() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.strict = true
}

// Size returns the size of the newest tree of an origin that the witness has cosigned.
func (f *Fake) Size(origin string) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.trees[origin].N
}

// Cosign returns the signature line for any text and time.
func (f *Fake) Cosign(text string, at time.Time) string {
	signature := ed25519.Sign(f.private, fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s", at.Unix(), text))
	return fmt.Sprintf("— %s %s\n", f.name, base64.StdEncoding.EncodeToString(append(binary.BigEndian.AppendUint64(f.id, uint64(at.Unix())), signature...)))
}

func (f *Fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.mu.Lock()
	instead := f.instead
	f.mu.Unlock()
	if instead != nil {
		instead(w, r)
		return
	}
	body, _ := io.ReadAll(r.Body)
	status, reply := f.addCheckpoint(string(body))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, reply)
}

func (f *Fake) addCheckpoint(request string) (status int, reply string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	head, signed, _ := strings.Cut(request, "\n\n")
	opened, err := note.Open([]byte(signed), f.log)
	if err != nil {
		return http.StatusForbidden, ""
	}
	words, lines := strings.Fields(head), strings.Fields(opened.Text)
	old, _ := strconv.ParseInt(words[1], 10, 64)
	size, _ := strconv.ParseInt(lines[1], 10, 64)
	root, _ := tlog.ParseHash(lines[2])
	var proof tlog.TreeProof
	for _, word := range words[2:] {
		hash, _ := tlog.ParseHash(word)
		proof = append(proof, hash)
	}
	switch known := f.trees[lines[0]]; {
	case old > size, f.strict && len(lines) > 3:
		return http.StatusBadRequest, ""
	case old != known.N, old == size && old > 0 && root != known.Hash:
		return http.StatusConflict, fmt.Sprintln(known.N)
	case old > 0 && tlog.CheckTree(proof, size, root, old, known.Hash) != nil:
		return http.StatusUnprocessableEntity, ""
	}
	f.trees[lines[0]] = tlog.Tree{N: size, Hash: root}
	return http.StatusOK, f.Cosign(opened.Text, time.Now())
}
