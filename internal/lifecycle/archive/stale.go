package archive

import (
	"context"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// staleFileFinder finds the files that do not reflect an amend statement in the archive. They
// get a notice and not a finding: such a file is out of date, but still matches the ledger.
type staleFileFinder struct {
	verified   []fileName
	amendments map[uuid.UUID]ledger.Amendments
	applied    map[uuid.UUID]bool
}

// add records the amendments of a file that has verified.
func (s *staleFileFinder) add(n fileName, c *fileVerifier) {
	if s.verified = append(s.verified, n); s.amendments == nil {
		s.amendments, s.applied = map[uuid.UUID]ledger.Amendments{}, map[uuid.UUID]bool{}
	}
	for _, a := range c.amendStatements {
		s.amendments[a.Event] = s.amendments[a.Event].With(a)
	}
	for _, a := range c.appliedAmends {
		s.applied[a.By] = true
	}
}

// report adds a notice for each stale file. An amend statement is in a later file than its
// event, so the files are read a second time, but only if some statement was not seen applied.
func (s *staleFileFinder) report(ctx context.Context, w *chainWalker) error {
	open := map[uuid.UUID]ledger.Amendments{}
	for id, amends := range s.amendments {
		for _, a := range amends {
			if !s.applied[a.By] {
				open[id] = amends
			}
		}
	}
	for _, n := range s.verified {
		if len(open) == 0 {
			break
		}
		var behind []uuid.UUID
		if err := w.store.checkFile(ctx, n, &fileVerifier{keys: w.keys, onEvent: func(e *event.Event) error {
			if !open[e.ID].Applied(e) {
				behind = append(behind, e.ID)
			}
			delete(open, e.ID)
			return nil
		}}); err != nil {
			return err
		}
		if len(behind) > 0 {
			w.report.Notice("file %s has not followed the redaction, correction or voiding of %d events, such as %s: run `auditsink redact --resume`",
				n, len(behind), behind[0])
		}
	}
	return nil
}
