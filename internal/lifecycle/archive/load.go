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

	// amendments holds the amend statements found in the files, by event id.
	amendments map[uuid.UUID]ledger.Amendments
}

// Load loads the events in Range from each file that verifies, and reports the other files. An
// event that was loaded before is replaced.
func (l *Loader) Load(ctx context.Context, s *Store) (*verify.Report, error) {
	w := &chainWalker{store: s, keys: l.Keys, report: new(verify.Report), meter: l.Meter}
	// outside has an entry for each file in audit.archives, which is true if all its events
	// are out of range. A file with no entry has to be read.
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

// readStatements collects the amend statements from the files that the database does not know.
// This takes a pass of its own: a statement is in a later file than its event, and the event's
// file may not have been rewritten.
func (l *Loader) readStatements(ctx context.Context, s *Store, known map[string]bool) error {
	l.amendments = map[uuid.UUID]ledger.Amendments{}
	// This pass discards its findings, because the pass that loads reports them again.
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
	// The file may hold a correction whose statement is not archived yet. Its amend lines must
	// count too, or an older statement would erase that correction.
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
	if err := ApplyAmendments(ctx, tx, events); err != nil {
		return err
	}
	return postgres.ReplaceLoadedEvents(ctx, tx, events)
}

// Unload empties audit.loaded_events.
func Unload(ctx context.Context, db *postgres.Store) error {
	return db.Update(ctx, "unload archived events", func(tx pgx.Tx) error { return postgres.TruncateLoadedEvents(ctx, tx) })
}
