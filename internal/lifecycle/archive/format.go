// Package archive copies the ledger and its events into files, checks those
// with public keys alone, and loads them back. docs/archives.md has the format.
//
// Files chain over the hashes of the ledger's tree and not over their bytes,
// so one can be compressed, encrypted or written anew without breaking the chain.
package archive

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

const version = 1

// line is one line of a file. Exactly one member is set.
type line struct {
	Archive *header `json:"archive,omitempty"`
	// Drop accounts for the Expired lines that follow.
	Drop      *ledger.Proven `json:"drop,omitempty"`
	Statement *string        `json:"statement,omitempty"`
	Event     *ledger.Record `json:"event,omitempty"`
	// Amend accounts for a redaction, correction or voiding of the next Event.
	Amend *amendLine `json:"amend,omitempty"`
	// Expired is the entry of an event that retention removed unarchived.
	Expired *[]byte  `json:"expired,omitempty"`
	End     *trailer `json:"end,omitempty"`
}

// treeState is the size and root hash of the ledger's tree at some point.
type treeState struct {
	Size int64     `json:"size"`
	Root tlog.Hash `json:"root"`
}

func stateOf(tree *ledger.Tree) treeState { return treeState{tree.Size(), tree.Root()} }

type header struct {
	Version int `json:"version"`
	// Previous names the preceding file, and is only a hint for finding it. The cryptographic
	// link is Before, which must equal that file's After.
	Previous string    `json:"previous,omitempty"`
	Before   treeState `json:"before"`
	// Edge is the roots of Before's complete subtrees, so that a file can be checked alone.
	Edge       []tlog.Hash `json:"edge"`
	Checkpoint string      `json:"checkpoint"`
}

func (h *header) tree() (*ledger.Tree, error) {
	if h.Before.Size < 0 || len(h.Edge) != bits.OnesCount64(uint64(h.Before.Size)) {
		return nil, errors.New("its edge does not fit the size of its tree")
	}
	tree, err := ledger.LoadTree(h.Before.Size, tlog.HashReaderFunc(func([]int64) ([]tlog.Hash, error) { return slices.Clone(h.Edge), nil }))
	if err == nil && stateOf(tree) != h.Before {
		err = errors.New("its edge does not give the root of its tree")
	}
	return tree, err
}

type trailer struct {
	After treeState `json:"after"`
	// Proof is a consistency proof from After to the tree of the header's checkpoint.
	Proof tlog.TreeProof `json:"proof"`
}

// fileName is a parsed file name. The file holds the era's statements from index first,
// inclusive, to end, exclusive.
type fileName struct {
	text       string
	era        int
	first, end int64
}

const encryptedSuffix = ".age"

var namePattern = regexp.MustCompile(`^(\d{4,9})-(\d{12,18})-(\d{12,18})-[a-z2-7]{8}\.jsonl\.gz(\.age)?$`)

// newName returns a name with a random part, so that a new file never overwrites another, even
// after a restore or when a frozen instance wakes.
func newName(era int, first, end int64, encrypted bool) fileName {
	text := fmt.Sprintf("%04d-%012d-%012d-%s.jsonl.gz", era, first, end, strings.ToLower(rand.Text()[:8]))
	if encrypted {
		text += encryptedSuffix
	}
	return fileName{text, era, first, end}
}

func parseName(text string) (n fileName, ok bool) {
	m := namePattern.FindStringSubmatch(text)
	if m == nil {
		return n, false
	}
	// The pattern admits only numbers that fit.
	n.era, _ = strconv.Atoi(m[1])
	n.first, _ = strconv.ParseInt(m[2], 10, 64)
	n.end, _ = strconv.ParseInt(m[3], 10, 64)
	n.text = text
	return n, n.first < n.end
}

func (n fileName) String() string { return n.text }

// compare orders files by era, and then by their last statement.
func (n fileName) compare(m fileName) int {
	return cmp.Or(cmp.Compare(n.era, m.era), cmp.Compare(n.end, m.end))
}
