package ledger

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"
	"golang.org/x/text/encoding/unicode"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The vector was computed by the verifier in Python. If this fails, no log
// that exists can be verified any more.
func TestTheManualsTestVector(t *testing.T) {
	page, err := os.ReadFile("../../../docs/ledger-format.md")
	noError(t, err)
	vector := regexp.MustCompile(`(?m)^record = (.*)\nentry  = (.*)$`).FindSubmatch(page)
	if vector == nil {
		t.Fatal("the manual has no test vector")
	}
	var record Record
	noError(t, ParseLine(vector[1], &record))
	e, err := record.Stored()
	noError(t, err)
	entry := EntryOf(e)
	if got := hex.EncodeToString(entry[:]); got != string(vector[2]) {
		t.Errorf("the entry is %s, want %s", got, vector[2])
	}
	if entry.EventID() != e.ID || !entry.EventTime().Equal(e.EventTime) || entry.Leaf() != tlog.RecordHash(entry[:]) {
		t.Errorf("the entry is of %s at %s, with the leaf %s", entry.EventID(), entry.EventTime(), entry.Leaf())
	}
}

func TestTheTreeAgreesWithTlog(t *testing.T) {
	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, stored[i])
		}
		return hashes, nil
	})
	var tree Tree
	for n := range int64(300) {
		root, err := tlog.TreeHash(n, reader)
		noError(t, err)
		loaded, err := LoadTree(n, reader)
		noError(t, err)
		if tree.Root() != root || loaded.Root() != root {
			t.Fatalf("%d leaves have the root %s, and loaded %s, want %s", n, tree.Root(), loaded.Root(), root)
		}
		text := strconv.FormatInt(n, 10)
		hashes, err := tlog.StoredHashes(n, []byte(text), reader)
		noError(t, err)
		var want []byte
		for _, h := range hashes {
			want = append(want, h[:]...)
		}
		if !slices.Equal(tree.AppendStatement(text), want) || !slices.Equal(loaded.AppendStatement(text), want) {
			t.Fatalf("leaf %d has other stored hashes than tlog's", n)
		}
		stored = append(stored, hashes...)
	}
}

func TestKeysAndCheckpointsSurviveWindows(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	public, err := GenerateKey(path, "bank")
	noError(t, err)
	signer, err := LoadSigner(path)
	noError(t, err)
	checkpoint, err := signer.SignCheckpoint(uuid.New(), 0, new(Tree))
	noError(t, err)
	save := func(text string) string {
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", " \r\n"))
		noError(t, err)
		noError(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	keys, err := Keys(nil).LoadKeys(save(public + "\n\n" + public + "\n"))
	noError(t, err)
	note, err := ReadText(save(checkpoint.Note))
	noError(t, err)
	if opened, err := keys.OpenCheckpoint(note); err != nil || opened.Compare(checkpoint) != 0 {
		t.Errorf("got %v, %v", opened, err)
	}
}
