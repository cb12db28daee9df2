package archive

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// fileVerifier verifies one file without reference to the others. The events that it passes to
// onEvent, and the fields that it fills in, can be trusted only once check has returned nil.
type fileVerifier struct {
	keys ledger.Keys
	// onTree, if set, is called after each statement, onStatement with each that is not about
	// a batch, and onEvent with each event.
	onTree      func(*ledger.Tree)
	onStatement func(index int64, s ledger.Statement)
	onEvent     func(*event.Event) error
	// acceptUnknownKey, if set, relaxes the signature checks for callers that have no public
	// keys. Any key may then have signed the file's checkpoint, and the checkpoint of each
	// amend line whose statement the function accepts.
	acceptUnknownKey func(statement string) bool

	before, after   treeState
	checkpoint      *ledger.Checkpoint
	events, expired int64
	resumes         []*ledger.Resume
	// amendStatements are the amend statements among the file's statement lines. appliedAmends
	// are those of its amend lines that their event fully reflects.
	amendStatements, appliedAmends []*ledger.Amend

	tree   *ledger.Tree
	drops  []sealedDrop
	amends ledger.Amendments
	// batch is the batch of the last statement, and entries is the Merkle tree of the event
	// and expired lines read since.
	batch   *ledger.Batch
	entries ledger.Tree
	ended   bool
	// newer is set once a statement has a later format version. From there on only the
	// ledger's tree is checked, which is enough to tell a newer statement from a forged one.
	newer bool
}

func (c *fileVerifier) check(compressed io.Reader) error {
	err := decode(compressed, c.line)
	if err == nil && !c.ended {
		return corruptf("it is cut short")
	}
	return err
}

func (c *fileVerifier) line(number int, l line) error {
	if l == (line{}) || c.ended || (c.tree == nil) != (l.Archive != nil) || c.amends != nil && l.Amend == nil && l.Event == nil {
		return corruptf("line %d is out of place", number)
	}
	if c.newer && l.Statement == nil && l.End == nil {
		return nil
	}
	switch l {
	case line{Archive: l.Archive}:
		return c.begin(l.Archive)
	case line{Drop: l.Drop}:
		s, err := c.checkpoint.Includes(l.Drop)
		if err != nil || s.Drop == nil {
			return corruptf("line %d is no drop statement of the ledger", number)
		}
		c.drops = append(c.drops, sealedDrop{Drop: s.Drop, index: l.Drop.Index})
		return nil
	case line{Amend: l.Amend}:
		return c.amend(number, l.Amend)
	case line{Statement: l.Statement}:
		return c.statement(number, *l.Statement)
	case line{Event: l.Event}:
		return c.event(number, l.Event)
	case line{Expired: l.Expired}:
		return c.expiredEntry(number, *l.Expired)
	case line{End: l.End}:
		return c.end(l.End)
	}
	return corruptf("line %d is malformed", number)
}

func (c *fileVerifier) begin(h *header) (err error) {
	if c.checkpoint, err = c.keys.OpenCheckpoint(h.Checkpoint); c.checkpoint == nil || err != nil && c.acceptUnknownKey == nil {
		return corruptf("its checkpoint: %v", err)
	}
	if h.Version != version {
		return corruptf("it has no version")
	}
	if c.tree, err = h.tree(); err != nil {
		return corruptf("%v", err)
	}
	c.before = h.Before
	return nil
}

func (c *fileVerifier) statement(number int, text string) error {
	if err := c.closeBatch(); err != nil {
		return err
	}
	// A statement of an unknown kind is appended to the tree like any other, and has no
	// events.
	s, err := ledger.ParseStatement(text)
	if c.newer = c.newer || errors.Is(err, ledger.ErrNewerFormat); c.newer {
		s = ledger.Statement{}
	} else if err != nil {
		return corruptf("the statement in line %d is malformed", number)
	}
	if s.Amend != nil {
		c.amendStatements = append(c.amendStatements, s.Amend)
	}
	if s.Resume != nil {
		c.resumes = append(c.resumes, s.Resume)
	}
	if s.Batch == nil && c.onStatement != nil {
		c.onStatement(c.tree.Size(), s)
	}
	c.batch, c.entries = s.Batch, ledger.Tree{}
	c.tree.Append(nil, tlog.RecordHash([]byte(text)))
	if c.onTree != nil {
		c.onTree(c.tree)
	}
	return nil
}

func (c *fileVerifier) closeBatch() error {
	if b := c.batch; b != nil && (c.entries.Size() != b.Events || c.entries.Root() != b.Root) {
		return corruptf("an event of batch %d was changed, moved, added or removed", b.ID)
	}
	return nil
}

func (c *fileVerifier) event(number int, record *ledger.Record) error {
	e, err := record.Stored()
	if err != nil || c.batch == nil {
		return corruptf("the event in line %d is malformed, or in no batch", number)
	}
	if err := c.checkAmendments(e); err != nil {
		return err
	}
	c.entries.Append(nil, ledger.EntryOf(e).Leaf())
	if c.events++; c.onEvent == nil {
		return nil
	}
	return c.onEvent(e)
}

func (c *fileVerifier) expiredEntry(number int, raw []byte) error {
	entries, err := ledger.ParseEntries(raw)
	if err != nil || len(entries) != 1 || c.batch == nil {
		return corruptf("the entry in line %d is malformed, or in no batch", number)
	}
	entry := entries[0]
	if !slices.ContainsFunc(c.drops, func(d sealedDrop) bool { return d.accountsFor(c.tree.Size()-1, c.batch.ID, entry) }) {
		return corruptf("event %s was removed, and not by retention", entry.EventID())
	}
	c.entries.Append(nil, entry.Leaf())
	c.expired++
	return nil
}

// accountsFor reports whether the drop explains why the archive lacks an event of the
// statement at index. It does not if that statement had been archived before the drop, because
// the file then held the event.
func (d sealedDrop) accountsFor(index, batchID int64, entry ledger.Entry) bool {
	return index >= d.Archived && d.Follows(d.index, index) && d.Covers(batchID, entry.EventTime())
}

func (c *fileVerifier) end(t *trailer) error {
	if err := c.closeBatch(); err != nil {
		return err
	}
	c.after, c.ended = stateOf(c.tree), true
	if c.after != t.After || tlog.CheckTree(t.Proof, c.checkpoint.Size, c.checkpoint.Root, c.after.Size, c.after.Root) != nil {
		return corruptf("its statements are not those of %s", c.checkpoint)
	}
	if c.newer {
		return ledger.ErrNewerFormat
	}
	return nil
}

// checkAs is check, and also requires the era and the range of statements to be those in the
// file's name.
func (c *fileVerifier) checkAs(n fileName, compressed io.Reader) error {
	if err := c.check(compressed); err != nil {
		return err
	}
	if c.before.Size != n.first || c.after.Size != n.end || c.checkpoint.Era != n.era {
		return corruptf("it was renamed or swapped: it holds %s of era %d", describeRange(c.before.Size, c.after.Size), c.checkpoint.Era)
	}
	return nil
}

func describeRange(first, end int64) string { return fmt.Sprintf("statements %d to %d", first, end-1) }
