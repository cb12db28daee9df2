package archive

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Loader brings archived events back, into audit.loaded_events.
type Loader struct {
	DB    *postgres.Store
	Keys  ledger.Keys
	Range filter.Range
	Meter *progress.Meter
	// Loaded counts the events of the files that are committed.
	Loaded int64

	// stated holds amend statements from the files, by their event.
	amendments map[uuid.UUID]ledger.Amendments
}

// Load loads the events in range of each file that is sound, and reports the
// other files. An event that is there already is replaced.
func (l *Loader) Load(ctx context.Context, s *Store) (*verify.Report, error) {
	w := &chainWalker{store: s, keys: l.Keys, report: new(verify.Report), meter: l.Meter}
	// A file that this database does not know of is read, to be sure.
	outside := map[string]bool{}
	if err := l.DB.View(ctx, "list the archive files", func(tx pgx.Tx) error {
		rows, err := selectRows(ctx, tx, "")
		for _, r := range rows {
			outside[r.Name] = r.Events > 0 && !l.overlaps(*r.MinTime, *r.MaxTime)
		}
		return err
	}); err != nil {
		return w.report, err
	}
	if err := l.readStatements(ctx, s, outside); err != nil {
		return w.report, err
	}
	return w.report, w.run(ctx, func(n fileName, c *fileVerifier) error {
		if outside[n.text] {
			return errSkipped
		}
		return l.loadFile(ctx, s, n, c)
	})
}

// readStatements collects the amend statements of the files that the database
// does not know. They come after their events, whose file may be behind.
func (l *Loader) readStatements(ctx context.Context, s *Store, known map[string]bool) error {
	l.amendments = map[uuid.UUID]ledger.Amendments{}
	// The findings are left to the walk that loads.
	w := &chainWalker{store: s, keys: l.Keys, report: new(verify.Report), meter: l.Meter}
	return w.run(ctx, func(n fileName, c *fileVerifier) error {
		if _, found := known[n.text]; found {
			return errSkipped
		}
		err := s.checkFile(ctx, n, c)
		if err == nil {
			l.addAmendments(c.amendStatements)
		}
		return err
	})
}

func (l *Loader) addAmendments(amends []*ledger.Amend) {
	for _, a := range amends {
		l.amendments[a.Event] = l.amendments[a.Event].With(a)
	}
}

func (l *Loader) overlaps(earliest, latest time.Time) bool {
	return !latest.Before(l.Range.From.Time) && (l.Range.To.IsZero() || earliest.Before(l.Range.To.Time))
}

// loadFile checks the whole file before any of it reaches the database.
func (l *Loader) loadFile(ctx context.Context, s *Store, n fileName, c *fileVerifier) error {
	var events []*event.Event
	c.onEvent = func(e *event.Event) error {
		if l.overlaps(e.EventTime, e.EventTime) {
			events = append(events, e)
		}
		return nil
	}
	if err := s.checkFile(ctx, n, c); err != nil || len(events) == 0 {
		return err
	}
	// The file may also be ahead, with a correction whose statement is in no file yet.
	l.addAmendments(c.appliedAmends)
	for _, e := range events {
		if amends := l.amendments[e.ID]; amends != nil {
			amends.Erase(e)
		}
	}
	err := l.DB.Update(ctx, "load archived events", func(tx pgx.Tx) error { return replaceLoaded(ctx, tx, events) })
	if err == nil {
		l.Loaded += int64(len(events))
	}
	return err
}

func replaceLoaded(ctx context.Context, tx pgx.Tx, events []*event.Event) error {
	// The amendments are read under the lock, so that a concurrent redaction is not missed.
	if err := postgres.LockLoadedEvents(ctx, tx); err != nil {
		return err
	}
	if err := applyAmendments(ctx, tx, events); err != nil {
		return err
	}
	return postgres.ReplaceLoadedEvents(ctx, tx, events)
}

// Unload empties audit.loaded_events.
func Unload(ctx context.Context, db *postgres.Store) error {
	return db.Update(ctx, "unload archived events", func(tx pgx.Tx) error { return postgres.TruncateLoadedEvents(ctx, tx) })
}
