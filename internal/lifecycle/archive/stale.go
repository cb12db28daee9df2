package archive

import (
	"context"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// staleness finds the files that a redaction or a voiding has not reached. They
// are no findings: each is as it once was, which the ledger still bears out.
type staleness struct {
	sound    []name
	stated   map[uuid.UUID]ledger.Amendments
	followed map[uuid.UUID]bool
}

// learn takes a file that has passed its check.
func (s *staleness) learn(n name, c *checker) {
	if s.sound = append(s.sound, n); s.stated == nil {
		s.stated, s.followed = map[uuid.UUID]ledger.Amendments{}, map[uuid.UUID]bool{}
	}
	for _, a := range c.stated {
		s.stated[a.Event] = s.stated[a.Event].With(a)
	}
	for _, a := range c.followed {
		s.followed[a.By] = true
	}
}

// report reads the files again if it must, as a statement comes after its event.
func (s *staleness) report(ctx context.Context, w *walk) error {
	open := map[uuid.UUID]ledger.Amendments{}
	for id, amends := range s.stated {
		for _, a := range amends {
			if !s.followed[a.By] {
				open[id] = amends
			}
		}
	}
	for _, n := range s.sound {
		if len(open) == 0 {
			break
		}
		var behind []uuid.UUID
		if err := w.store.checkFile(ctx, n, &checker{keys: w.keys, onEvent: func(e *event.Event) error {
			if !open[e.ID].CarriedOut(e) {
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
