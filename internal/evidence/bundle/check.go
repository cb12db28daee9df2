package bundle

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Options say what a bundle is checked against.
type Options struct {
	Keys ledger.Keys
	// Roots and Witnesses may be nil. The time stamp, or the cosignatures, are then not checked.
	Roots     *stamp.Roots
	Witnesses *witness.Policy
	Orders    verify.OrderOptions
}

// checker holds what the lines so far have established.
type checker struct {
	keys   ledger.Keys
	report *verify.Report
	// batch is that of the last batch statement, or nil if its proof failed.
	batch      *ledger.Batch
	batchIndex int64
	orders     *verify.Orders
	// amends are the amend statements since the last event, by event id.
	amends map[uuid.UUID]ledger.Amendments
	events int64
	ended  bool

	roots *stamp.Roots
	// minTreeSize is the size of the smallest tree that has every statement so far.
	minTreeSize int64
	// stamps counts the stamp lines, and stamped is the first of them if it is valid.
	stamps  int
	stamped *stamp.Opened
	// seen holds the ids so far, so that a repeated event is not counted twice.
	seen map[uuid.UUID]bool
}

// errBadCheckpoint stops the check early: without a verified checkpoint, no other line
// can be verified.
var errBadCheckpoint = errors.New("the bundle's checkpoint does not hold")

// CheckFile is Check of the bundle in a file.
func CheckFile(path string, o Options) (*verify.Report, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	report, err := Check(file, o)
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return report, err
}

// Check verifies a bundle offline. An error means that it is no bundle, could not be read, or
// lacks the cosignatures that the options ask for.
func Check(in io.Reader, o Options) (*verify.Report, error) {
	c := &checker{keys: o.Keys, roots: o.Roots, report: new(verify.Report), seen: map[uuid.UUID]bool{}, amends: map[uuid.UUID]ledger.Amendments{}}
	c.orders = verify.NewOrders(c.report, o.Keys, o.Orders)
	err := ledger.ReadLines(in, func(number int, text []byte) error {
		if c.report.Checkpoint == nil {
			return c.checkHeader(text)
		}
		var l line
		if err := ledger.ParseLine(text, &l); err != nil || c.ended {
			c.report.Find(nil, "line %d is malformed, or follows the end", number)
			return nil
		}
		c.checkLine(number, l)
		return nil
	})
	switch {
	case errors.Is(err, errBadCheckpoint):
		return c.report, nil
	case err == nil && c.report.Checkpoint == nil:
		err = errors.New("it is empty")
	case err == nil && !c.ended:
		c.report.Find(nil, "the bundle is cut short")
	case err == nil:
		c.reportStamp()
		c.orders.Finish(verify.Excerpt)
		err = o.Witnesses.CheckAttached(c.report, c.minTreeSize)
	}
	return c.report, err
}

func (c *checker) checkHeader(text []byte) error {
	var l line
	// The first parse allows unknown members, so that the header of a later version is
	// reported as a newer format and not as tampering.
	if json.Unmarshal(text, &l) != nil || l.Bundle == nil {
		return errors.New("it is no evidence bundle: `auditsink prove` writes one")
	}
	if l.Bundle.Version != version {
		return ledger.ErrNewerFormat
	}
	checkpoint, err := c.keys.OpenCheckpoint(l.Bundle.Checkpoint)
	if err == nil && (ledger.ParseLine(text, new(line)) != nil || l != line{Bundle: l.Bundle}) {
		err = errors.New("its line is malformed")
	}
	if err != nil {
		c.report.Find(nil, "the bundle's checkpoint: %v", err)
		return errBadCheckpoint
	}
	c.report.Checkpoint = checkpoint
	if checkpoint.Era > 0 {
		c.report.Notice("the ledger was resumed %d times after its database had lost statements", checkpoint.Era)
	}
	return nil
}

func (c *checker) checkLine(number int, l line) {
	switch l {
	case line{}:
		c.report.Find(nil, "line %d says nothing", number)
	case line{Statement: l.Statement}:
		statement, err := c.report.Checkpoint.Includes(l.Statement)
		if err != nil {
			c.report.Find(nil, "line %d: %v", number, err)
		} else {
			c.orders.Statement(l.Statement.Index, statement)
		}
		if amend := statement.Amend; amend != nil {
			c.amends[amend.Event] = c.amends[amend.Event].With(amend)
		} else if statement.Order == nil {
			c.batch, c.batchIndex = statement.Batch, l.Statement.Index
		}
		c.minTreeSize = max(c.minTreeSize, l.Statement.Index+1)
	case line{Stamp: l.Stamp}:
		c.checkStamp(number, l.Stamp)
	case line{Event: l.Event}:
		c.events++
		if err := c.checkEvent(l.Event); err != nil {
			c.report.Find(nil, "line %d: %v", number, err)
		}
	case line{End: l.End}:
		if c.ended = true; l.End.Events != c.events {
			c.report.Find(nil, "the bundle has %d events, and was written with %d", c.events, l.End.Events)
		}
	default:
		c.report.Find(nil, "line %d is malformed", number)
	}
}

func (c *checker) checkEvent(p *provenEvent) error {
	if p.Record == nil {
		return errors.New("it has no record")
	}
	e, err := p.Record.Stored()
	if err != nil {
		return fmt.Errorf("event %.36q was changed: %w", p.Record.Event.EventID, err)
	}
	if c.batch == nil || tlog.CheckRecord(p.Proof, c.batch.Events, c.batch.Root, p.Index, ledger.EntryOf(e).Leaf()) != nil {
		c.report.AddEventFinding(e.ID, "was changed, or is not in the ledger")
		return nil
	}
	if c.seen[e.ID] {
		c.report.AddEventFinding(e.ID, "is in the bundle twice")
		return nil
	}
	c.seen[e.ID] = true
	defer clear(c.amends)
	if !c.amends[e.ID].Authorise(e) || !c.amends[e.ID].Applied(e) {
		c.report.AddEventFinding(e.ID, "is not as the bundle's statements on redaction and voiding have it")
		return nil
	}
	c.report.Events++
	c.orders.Event(c.batchIndex, e)
	return nil
}
