package archive

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// FileCopies is what one file holds of some events.
type FileCopies struct {
	Name string
	// Expected has the events that the database places in the file. It is nil for a file that has
	// no row in audit.archives, which may hold any.
	Expected map[uuid.UUID]bool
	Found    map[uuid.UUID]*event.Event
	// Err is why the file could not be read. Closed says that nothing seems wrong with it: it is
	// in cold storage, or encrypted and as it was written.
	Err    error
	Closed bool
}

// FilesHolding returns the recorded files that the database places the events in, unread.
func FilesHolding(ctx context.Context, db *postgres.Store, ids []uuid.UUID) (files map[string]*FileCopies, err error) {
	files = map[string]*FileCopies{}
	return files, db.View(ctx, "list the events' files", func(tx pgx.Tx) error {
		var name string
		var held []uuid.UUID
		// An event's own row names its batch too, and unlike audit.amendments it is under the ledger.
		rows, _ := tx.Query(ctx, `SELECT name, array_agg(event_id) FROM (
				SELECT event_id, batch_id FROM audit.amendments WHERE event_id = ANY ($1)
				UNION SELECT event_id, batch_id FROM (`+postgres.EventsByID(`SELECT unnest($1::uuid[])`)+`) e
			) m `+joinFiles+` GROUP BY name`, ids)
		_, err := pgx.ForEachRow(rows, []any{&name, &held}, func() error {
			files[name] = &FileCopies{Name: name, Expected: IDSet(held)}
			return nil
		})
		return err
	})
}

// Inspect reads each file that may hold one of the events, and changes nothing.
func (w *Rewriter) Inspect(ctx context.Context, ids []uuid.UUID) (map[string]*FileCopies, error) {
	files, err := FilesHolding(ctx, w.db, ids)
	if err != nil {
		return nil, err
	}
	unplaced := IDSet(ids)
	for _, f := range files {
		maps.DeleteFunc(unplaced, func(id uuid.UUID, _ bool) bool { return f.Expected[id] })
	}
	// A dropped event has no row to vouch for its batch, so its time is tried as well.
	if len(unplaced) > 0 {
		names, err := FilesToSearch(ctx, w.db, &filter.Filter{Event: uuid.UUIDs(slices.Collect(maps.Keys(unplaced))).Strings()})
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if files[name] == nil {
				files[name] = &FileCopies{Name: name, Expected: map[uuid.UUID]bool{}}
			}
		}
	}
	unrecorded, err := w.unrecordedFiles(ctx)
	if err != nil {
		return nil, err
	}
	for _, n := range unrecorded {
		files[n.text] = &FileCopies{Name: n.text}
	}
	wanted := IDSet(ids)
	for _, f := range files {
		if n, ok := parseName(f.Name); ok {
			f.Found, f.Err = w.copiesIn(ctx, n, wanted)
		} else {
			f.Err = errors.New("audit.archives holds this name, which is no archive file's")
		}
		if errors.Is(f.Err, errNoIdentity) {
			if err := w.verifyRecordedChecksum(ctx, f.Name); err != nil {
				f.Err = err
			}
		}
		f.Closed = errors.Is(f.Err, errNoIdentity) || errors.Is(f.Err, ErrCold)
	}
	return files, ctx.Err()
}

// copiesIn verifies a file, and returns its copies of the wanted events.
func (w *Rewriter) copiesIn(ctx context.Context, n fileName, wanted map[uuid.UUID]bool) (map[uuid.UUID]*event.Event, error) {
	ctx, cancel := context.WithTimeout(ctx, fileTimeout)
	defer cancel()
	found := map[uuid.UUID]*event.Event{}
	return found, w.files.checkFile(ctx, n, &fileVerifier{acceptUnknownKey: acceptAny, onEvent: func(e *event.Event) error {
		if wanted[e.ID] {
			found[e.ID] = e
		}
		return nil
	}})
}

// verifyRecordedChecksum checks a file against its row in audit.archives, if it has one.
func (w *Rewriter) verifyRecordedChecksum(ctx context.Context, name string) error {
	var sum []byte
	if err := w.db.View(ctx, "read a file's checksum", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT (SELECT sha256 FROM audit.archives WHERE name = $1)`, name).Scan(&sum)
	}); err != nil || sum == nil {
		return err
	}
	return w.files.verifyChecksum(ctx, name, sum)
}

// IDSet returns the ids as a set.
func IDSet(ids []uuid.UUID) map[uuid.UUID]bool {
	set := make(map[uuid.UUID]bool, len(ids))
	for _, id := range ids {
		set[id] = true
	}
	return set
}
