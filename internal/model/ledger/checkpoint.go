package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// Checkpoint is a C2SP tlog-checkpoint: the size and root of the ledger's tree
// at some time, as a signed note.
type Checkpoint struct {
	Ledger uuid.UUID `json:"ledger"`
	// Era counts the times that the ledger was resumed. It is part of the
	// origin, so that no origin ever has two trees that contradict each other.
	Era  int       `json:"era"`
	Size int64     `json:"size"`
	Root tlog.Hash `json:"root"`
	Time time.Time `json:"time"`
	// Note is the signed text.
	Note string `json:"note"`
}

// Origin is the checkpoint's first line.
func (c *Checkpoint) Origin() string { return fmt.Sprintf("auditsink/v1/%s/%d", c.Ledger, c.Era) }

// Tree is the checkpoint's size and root.
func (c *Checkpoint) Tree() tlog.Tree { return tlog.Tree{N: c.Size, Hash: c.Root} }

// UntimedText is the checkpoint's text without its extension line. Witnesses are given this form,
// as they need not accept an extension line, nor cosign it.
func (c *Checkpoint) UntimedText() string {
	return fmt.Sprintf("%s\n%d\n%s\n", c.Origin(), c.Size, c.Root)
}

// Hour is the checkpoint's key on the topic: its origin, and the hour in which it was
// signed. Compaction therefore keeps one checkpoint for each hour.
func (c *Checkpoint) Hour() string { return c.Origin() + "/" + c.Time.Format("2006-01-02T15") }

// Compare orders checkpoints from older to newer.
func (c *Checkpoint) Compare(d *Checkpoint) int {
	return cmp.Or(cmp.Compare(c.Era, d.Era), cmp.Compare(c.Size, d.Size), c.Time.Compare(d.Time))
}

func (c *Checkpoint) String() string {
	return fmt.Sprintf("the checkpoint of %s (era %d, %d statements)", c.Time.Format(time.RFC3339), c.Era, c.Size)
}

// SignCheckpoint returns a checkpoint of the tree as of now.
func (s *Signer) SignCheckpoint(ledger uuid.UUID, era int, tree *Tree) (*Checkpoint, error) {
	c := &Checkpoint{Ledger: ledger, Era: era, Size: tree.Size(), Root: tree.Root(), Time: time.Now().UTC().Truncate(time.Millisecond)}
	text := c.UntimedText() + "time " + c.Time.Format(time.RFC3339Nano) + "\n"
	signed, err := note.Sign(&note.Note{Text: text}, s.signer)
	c.Note = string(signed)
	return c, err
}

// ErrUnknownKey comes with a checkpoint that is well-formed, but that none of
// the keys has signed.
var ErrUnknownKey = errors.New("it is not signed by any of the given keys")

var (
	originText     = regexp.MustCompile(`^auditsink/v1/([0-9a-f-]{36})/(\d+)$`)
	untimedText    = regexp.MustCompile(`^(\S+)\n(\d+)\n(\S+)\n$`)
	checkpointText = regexp.MustCompile(`^(auditsink/v1/\S+\n\d+\n\S+\n)time (\S+)\n`)

	errNoCheckpoint = errors.New("it is no auditsink checkpoint")
	errMalformed    = errors.New("it is malformed")
)

// ParseOrigin returns a checkpoint that has only the ledger and the era of an origin.
func ParseOrigin(origin string) (*Checkpoint, error) {
	m := originText.FindStringSubmatch(origin)
	if m == nil {
		return nil, errNoCheckpoint
	}
	id, badID := uuid.Parse(m[1])
	era, badEra := strconv.Atoi(m[2])
	if badID != nil || badEra != nil {
		return nil, errMalformed
	}
	return &Checkpoint{Ledger: id, Era: era}, nil
}

// ParseUntimed reads what UntimedText returned. The result has no time and no note.
func ParseUntimed(text string) (*Checkpoint, error) {
	m := untimedText.FindStringSubmatch(text)
	if m == nil {
		return nil, errNoCheckpoint
	}
	c, err := ParseOrigin(m[1])
	if err != nil {
		return nil, err
	}
	var badSize, badRoot error
	c.Size, badSize = strconv.ParseInt(m[2], 10, 62)
	c.Root, badRoot = tlog.ParseHash(m[3])
	if badSize != nil || badRoot != nil {
		return nil, errMalformed
	}
	return c, nil
}

// OpenCheckpoint parses a signed note and verifies its signature. If the note is
// well-formed but none of the keys signed it, it returns both the checkpoint and
// ErrUnknownKey. With any other error the checkpoint is nil.
func (k Keys) OpenCheckpoint(signed string) (*Checkpoint, error) {
	opened, signatureErr := note.Open([]byte(signed), note.VerifierList(k...))
	if unverified, ok := errors.AsType[*note.UnverifiedNoteError](signatureErr); ok {
		opened, signatureErr = unverified.Note, ErrUnknownKey
	} else if signatureErr != nil {
		return nil, signatureErr
	}
	m := checkpointText.FindStringSubmatch(opened.Text)
	if m == nil {
		return nil, errNoCheckpoint
	}
	c, err := ParseUntimed(m[1])
	if err != nil {
		return nil, err
	}
	if c.Time, err = time.Parse(time.RFC3339Nano, m[2]); err != nil {
		return nil, errMalformed
	}
	c.Note = signed
	return c, signatureErr
}

// Proven is a statement with its inclusion proof in some checkpoint's tree.
type Proven struct {
	Text  string           `json:"text"`
	Index int64            `json:"index"`
	Proof tlog.RecordProof `json:"proof"`
}

// Includes checks that a statement is in the checkpoint's tree, and returns it.
func (c *Checkpoint) Includes(p *Proven) (Statement, error) {
	if tlog.CheckRecord(p.Proof, c.Size, c.Root, p.Index, tlog.RecordHash([]byte(p.Text))) != nil {
		return Statement{}, fmt.Errorf("statement %d is not in %s", p.Index, c)
	}
	return ParseStatement(p.Text)
}

// Extends verifies the consistency proof that the checkpoint's tree starts with
// older's.
func (c *Checkpoint) Extends(older *Checkpoint, proof tlog.TreeProof) error {
	if older.Ledger != c.Ledger || older.Size > 0 && tlog.CheckTree(proof, c.Size, c.Root, older.Size, older.Root) != nil {
		return fmt.Errorf("%s contradicts %s", c, older)
	}
	return nil
}
