package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

// Verify checks an archive using only public keys, and checks that it contains the tree of
// each saved checkpoint. Of the options it uses Keys, Saved, Orders and Meter. Tampering goes into
// the report. An error means that verification could not be completed.
func (s *Store) Verify(ctx context.Context, o verify.Options) (*verify.Report, error) {
	w := &chainWalker{store: s, keys: o.Keys, saved: slices.Clone(o.Saved), report: new(verify.Report), meter: o.Meter}
	orders := verify.NewOrders(w.report, o.Keys, o.Orders)
	var stale staleFileFinder
	if err := w.run(ctx, func(n fileName, c *fileVerifier) error {
		// What a file says of orders counts only once the whole file has verified.
		var found []func()
		c.onStatement = func(index int64, s ledger.Statement) { found = append(found, func() { orders.Statement(index, s) }) }
		c.onEvent = func(e *event.Event) error {
			if index := c.tree.Size() - 1; verify.RecordsOrder(e) {
				found = append(found, func() { orders.Event(index, e) })
			}
			return nil
		}
		err := s.checkFile(ctx, n, c)
		if err == nil {
			stale.add(n, c)
			for _, add := range found {
				add()
			}
		}
		return err
	}); err != nil {
		return w.report, err
	}
	if w.report.Problems == 0 {
		orders.Finish(verify.StartOfLedger)
	} else {
		orders.Finish(verify.Excerpt)
	}
	err := stale.report(ctx, w)
	if err == nil && w.headMissing && len(o.Saved) == 0 {
		err = errors.New("without a head, the loss of later files would not show: try again, or pass --checkpoint")
	}
	return w.report, err
}

func (s *Store) checkFile(ctx context.Context, n fileName, c *fileVerifier) error {
	return s.read(ctx, n.text, func(r io.Reader) error { return c.checkAs(n, r) })
}

// chainWalker visits the newest chain of files, oldest first.
type chainWalker struct {
	store  *Store
	keys   ledger.Keys
	saved  []*ledger.Checkpoint
	report *verify.Report
	meter  *progress.Meter
	// headMissing is set if the newest era has no head, so that the loss of its last files
	// would not show.
	headMissing bool
}

// errSkipped is returned by a visit function to skip a file.
var errSkipped = errors.New("the file is not wanted")

func (w *chainWalker) run(ctx context.Context, visit func(fileName, *fileVerifier) error) error {
	chain, err := w.chain(ctx)
	if err != nil {
		return err
	}
	w.meter.Step("Checking files", int64(len(chain)))
	var previous *fileVerifier
	for _, n := range chain {
		var matched []*ledger.Checkpoint
		c := &fileVerifier{keys: w.keys, onTree: func(tree *ledger.Tree) {
			for _, saved := range w.saved {
				if saved.Size == tree.Size() && saved.Root == tree.Root() {
					matched = append(matched, saved)
				}
			}
		}}
		err := visit(n, c)
		w.meter.Add(1)
		if problem, found := errors.AsType[*corruptFileError](err); found {
			w.report.Find(nil, "file %s: %v", n, problem)
		} else if err != nil && !errors.Is(err, errSkipped) {
			return fmt.Errorf("file %s: %w", n, err)
		}
		if err != nil {
			previous = nil
			continue
		}
		if previous != nil && previous.after.Size == c.before.Size && previous.after != c.before {
			w.report.Find(nil, "file %s does not continue the one before: one of them is from another ledger, or another branch", n)
		}
		w.saved = slices.DeleteFunc(w.saved, func(saved *ledger.Checkpoint) bool { return slices.Contains(matched, saved) })
		w.count(c)
		previous = c
	}
	for _, saved := range w.saved {
		if last := chain[len(chain)-1]; saved.Size > last.end {
			w.report.Find(nil, "the archive ends with file %s, short of %s: later files are missing, or were not written yet", last, saved)
		} else if saved.Size > 0 {
			w.report.Find(nil, "the archive does not bear out %s, which was saved", saved)
		}
	}
	return nil
}

func (w *chainWalker) count(c *fileVerifier) {
	w.report.Events += c.events
	w.report.Expired += c.expired
	w.report.Checkpoint, w.report.Archived = c.checkpoint, c.after.Size
	for _, r := range c.resumes {
		w.report.Notice("on %s an operator resumed the ledger as era %d, keeping %d statements; event %s says who and why",
			r.Time.Format(time.RFC3339), r.Era, r.Kept, r.Event)
	}
}
