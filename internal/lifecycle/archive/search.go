package archive

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// MayHoldDropped is an SQL condition on audit.archives, as a. It is true of a file that may
// hold events that retention has dropped from Postgres.
const MayHoldDropped = `EXISTS (SELECT FROM audit.drops WHERE lower(during) <= a.max_time AND upper(during) > a.min_time AND before_batch > a.min_batch)`

// FilesToSearch names the recorded files that may hold a dropped event that matches.
func FilesToSearch(ctx context.Context, db *postgres.Store, f *filter.Filter) (names []string, err error) {
	where := new(filter.Where)
	where.And(MayHoldDropped)
	if !f.From.IsZero() {
		where.And("max_time >= " + where.Arg(f.From.Time))
	}
	if !f.To.IsZero() {
		where.And("min_time < " + where.Arg(f.To.Time))
	}
	if len(f.Event) > 0 {
		where.And(`EXISTS (SELECT FROM audit.event_ids i WHERE event_id = ANY (` + where.Arg(f.Event) + `::text[]::uuid[]) AND event_time BETWEEN min_time AND max_time
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id))`)
	}
	err = db.View(ctx, "list the files to search", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT name FROM audit.archives a WHERE `+where.SQL()+` ORDER BY first_seq)`, where.Args...).Scan(&names)
	})
	return names, err
}

// Search calls fn with each matching event that is in a file but no longer in Postgres, with
// all known amendments applied. It reads the named files, and those that have no row in
// audit.archives.
func (w *Rewriter) Search(ctx context.Context, names []string, where *filter.Where, fn func(*event.Event) error) (FileErrors, error) {
	unrecorded, err := w.unrecordedFiles(ctx)
	if err != nil {
		return nil, err
	}
	var files []fileName
	for _, text := range names {
		if n, ok := parseName(text); ok {
			files = append(files, n)
		}
	}
	failed := FileErrors{}
	for _, n := range append(files, unrecorded...) {
		var events []*event.Event
		err := w.files.checkFile(ctx, n, &fileVerifier{acceptUnknownKey: acceptAny, onEvent: func(e *event.Event) error {
			events = append(events, e)
			return nil
		}})
		for page := range slices.Chunk(events, 5*pageEvents) {
			if err == nil {
				err = MatchDropped(ctx, w.db, page, where, fn)
			}
		}
		if err := failed.collect(n, err); err != nil {
			return nil, err
		}
	}
	return failed, nil
}

// MatchDropped calls fn with those of the events that match once they are amended, and that Postgres
// no longer has. It copies them into a temporary table and lets Postgres evaluate the filter, so
// that it means exactly what it means on audit.events.
func MatchDropped(ctx context.Context, db *postgres.Store, events []*event.Event, where *filter.Where, fn func(*event.Event) error) error {
	return db.Update(ctx, "search dropped events", func(tx pgx.Tx) error {
		if err := ApplyAmendments(ctx, tx, events); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `CREATE TEMPORARY TABLE searched (LIKE audit.events) ON COMMIT DROP`); err != nil {
			return err
		}
		if err := postgres.CopyEvents(ctx, tx, "pg_temp.searched", events); err != nil {
			return err
		}
		return postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM pg_temp.searched s WHERE `+where.SQL()+`
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = s.event_time AND e.event_id = s.event_id OFFSET 0)`, where.Args, postgres.ScanEvent, fn)
	})
}
