package bundle

import (
	"context"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
)

// writeStamp adds the earliest stamp that covers every statement written, if
// there is one yet.
func (w *writer) writeStamp(ctx context.Context) error {
	if w.minTreeSize == 0 {
		return nil
	}
	earliest, err := stamp.Earliest(ctx, w.tx, w.minTreeSize, w.checkpoint)
	if err != nil || earliest == nil {
		return err
	}
	return w.write(line{Stamp: earliest})
}

// checkStamp checks all of a stamp line that does not depend on other lines.
func (c *checker) checkStamp(number int, s *stamp.Stamp) {
	if c.stamps++; c.stamps > 1 {
		c.report.Find(nil, "line %d is a second time stamp", number)
		return
	}
	opened, err := s.Open(c.roots)
	if err == nil {
		err = c.report.Checkpoint.Extends(opened.Checkpoint, s.Proof)
	}
	if err != nil {
		c.report.Find(nil, "line %d, the time stamp: %v", number, err)
		return
	}
	c.stamped = opened
}

// reportStamp says what the stamp shows, once all statements are known.
func (c *checker) reportStamp() {
	switch {
	case c.stamps == 0 && c.roots != nil:
		c.report.Notice("the bundle has no time stamp")
	case c.stamped == nil:
	case c.stamped.Checkpoint.Size < c.minTreeSize:
		c.report.Find(nil, "the time stamp is of %s, which does not cover all the bundle's events", c.stamped.Checkpoint)
	case c.roots == nil:
		c.report.Notice("the bundle's time stamp was not checked: pass --timestamp-roots")
	case c.report.Problems == 0:
		c.report.Notice("all its events are time-stamped: %s", c.stamped)
	}
}
