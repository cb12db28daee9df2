package redact

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// archiveFiles searches and rewrites the archive on behalf of one command, and remembers the
// files for which that failed.
type archiveFiles struct {
	store *postgres.Store
	// rewriter is nil if the command was not told where the files are.
	rewriter                *archive.Rewriter
	unsearched, unrewritten archive.FileErrors
}

var errNoURL = errors.New("--archive-url is not set")

// openArchives works without --archive-url too. Rewriting is then left to the running
// instances.
func openArchives(s config.Archive, store *postgres.Store) (*archiveFiles, error) {
	a := &archiveFiles{store: store, unsearched: archive.FileErrors{}, unrewritten: archive.FileErrors{}}
	if s.URL == "" {
		return a, nil
	}
	files, err := archive.Open(s)
	a.rewriter = archive.NewRewriter(store, files)
	return a, err
}

// searchDropped returns a search for the selected events that retention has dropped from
// audit.events.
func (a *archiveFiles) searchDropped(s *filter.Selection) droppedEventSearch {
	f := &filter.Filter{Range: s.Meant.Range, Event: s.EventUUIDs()}
	return func(ctx context.Context, where *filter.Where, fn func(*event.Event) error) error {
		names, err := archive.FilesToSearch(ctx, a.store, f)
		if err != nil {
			return err
		}
		if a.rewriter == nil {
			for _, name := range names {
				a.unsearched[name] = errNoURL
			}
		} else if a.unsearched, err = a.rewriter.Search(ctx, names, where, fn); err != nil {
			return err
		}
		// audit.loaded_events may hold events from a file that could not be searched.
		return a.store.View(ctx, "find the loaded events", func(tx pgx.Tx) error {
			return postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.loaded_events l WHERE `+where.SQL()+`
				AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = l.event_time AND e.event_id = l.event_id)`, where.Args, postgres.ScanEvent, fn)
		})
	}
}

// rewrite rewrites the files that this command can, and waits for those that a running
// instance can. recheck is passed to archive.Rewriter.Run.
func (a *archiveFiles) rewrite(ctx context.Context, stallTimeout time.Duration, recheck bool) (err error) {
	const behind = ` FROM ` + archive.AmendedFiles + ` WHERE NOT in_archive`
	// Wait for a file that is being built, because its snapshot may predate the orders.
	if err := archive.WithWriteLock(ctx, a.store, func(context.Context) error { return nil }); err != nil {
		return err
	}
	if a.rewriter != nil {
		if err := awaitSealed(ctx, a.store, stallTimeout); err != nil {
			return fmt.Errorf("wait for the ledger to be sealed: %w", err)
		}
		if a.unrewritten, err = a.rewriter.Run(ctx, recheck); err != nil {
			return err
		}
	}
	// An instance usually has no age identity, so it can only rebuild an encrypted file from
	// Postgres. There is no point in waiting for such a file if some of its events were
	// dropped, nor for any file in cold storage.
	cold := []string{}
	for name, why := range a.unrewritten {
		if errors.Is(why, archive.ErrCold) {
			cold = append(cold, name)
		}
	}
	err = waitForZero(ctx, a.store, stallTimeout, `SELECT count(*)`+behind+` AND name <> ALL ($1) AND NOT (name LIKE '%.age' AND `+archive.MayHoldDropped+`)`, cold)
	if err != nil && !errors.Is(err, errStalled) {
		return err
	}
	var open, done []string
	if err := a.store.View(ctx, "list the files that are behind", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT DISTINCT name`+behind+`), ARRAY(SELECT name FROM audit.archives WHERE name = ANY ($1))`,
			slices.Collect(maps.Keys(a.unrewritten))).Scan(&open, &done)
	}); err != nil {
		return err
	}
	for _, name := range done {
		if !slices.Contains(open, name) && !recheck {
			delete(a.unrewritten, name)
		}
	}
	for _, name := range open {
		if a.unrewritten[name] == nil {
			a.unrewritten[name] = errors.New("no instance has done it, and this command needs --archive-url to do it")
		}
	}
	return nil
}

// outOfReach describes the files that may still hold a removed value.
func (a *archiveFiles) outOfReach() (places []string) {
	for _, name := range slices.Sorted(maps.Keys(a.unsearched)) {
		places = append(places, fmt.Sprintf("archive file %s was not searched: %v. Once that is mended, run this again", name, a.unsearched[name]))
	}
	for _, name := range slices.Sorted(maps.Keys(a.unrewritten)) {
		places = append(places, fmt.Sprintf("archive file %s was not rewritten: %v. Once that is mended, run `auditsink redact --resume`", name, a.unrewritten[name]))
	}
	return places
}
