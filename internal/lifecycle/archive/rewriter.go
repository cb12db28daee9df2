package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Rewriter applies redactions, corrections and voidings to existing archive files. It needs no
// signing key.
type Rewriter struct {
	db    *postgres.Store
	files *Store
	// keys and rebuild are set only in a running instance. A command has no keys to tell a
	// forged ledger from the real one, so it never rebuilds a file from the database.
	keys    ledger.Keys
	rebuild func(context.Context, fileName) ([]byte, error)
}

// NewRewriter returns a rewriter for a command such as redact, which has no ledger keys.
func NewRewriter(db *postgres.Store, files *Store) *Rewriter { return &Rewriter{db: db, files: files} }

// FileErrors maps file names to the reason why the file could not be searched or rewritten.
type FileErrors map[string]error

// isAccessError reports whether the store failed to read or write one file.
func isAccessError(err error) bool {
	_, is := errors.AsType[*fs.PathError](err)
	return is && !errors.Is(err, context.Canceled)
}

// collect stores an error that concerns only this file, such as corruption, a missing key or
// cold storage, and returns nil. It returns any other error, which should stop the caller.
func (u FileErrors) collect(n fileName, err error) error {
	if problem, found := errors.AsType[*corruptFileError](err); found {
		err = problem
	} else if !isAccessError(err) && !errors.Is(err, errNoIdentity) && !errors.Is(err, errNoRecipients) && !errors.Is(err, errOtherRecipients) {
		if err != nil {
			err = fmt.Errorf("archive file %s: %w", n, err)
		}
		return err
	}
	u[n.text] = err
	return nil
}

// AmendedFiles is an SQL join of audit.amendments, as m, to the rows of audit.archives, as a,
// that hold their events. An event that is not archived yet joins no row, and its amendment
// keeps in_archive false, because a file being built now may come from a snapshot that
// predates the amendment.
const AmendedFiles = `audit.amendments m ` + joinFiles

// joinFiles joins m, which has a batch_id, to the file that holds the batch.
const joinFiles = `JOIN audit.ledger l ON l.batch_id = m.batch_id
	JOIN audit.archives a ON a.first_seq = (SELECT max(first_seq) FROM audit.archives WHERE first_seq <= l.seq) AND l.seq < a.end_seq`

const isSealed = `EXISTS (SELECT FROM audit.ledger WHERE ` + postgres.Amends + ` = m.event_id::text AND statement::jsonb #>> '{amend,by}' = m.amended_by::text)`

// rewriteTask is a file in audit.archives. Open lists the amendments that it does not reflect
// yet.
type rewriteTask struct {
	Name   string
	SHA256 []byte
	Open   []uuid.UUID
}

// Run rewrites each file that does not reflect a sealed amendment yet. With recheck, it also
// opens the files that are recorded as rewritten, in case an old copy was restored or the record
// is false.
func (w *Rewriter) Run(ctx context.Context, recheck bool) (FileErrors, error) {
	unrecorded, err := w.unrecordedFiles(ctx)
	if err != nil {
		return nil, err
	}
	var tasks []rewriteTask
	if err := w.db.View(ctx, "list the files to rewrite", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, `SELECT a.name, a.sha256, array_agg(amended_by) FILTER (WHERE NOT in_archive) FROM `+AmendedFiles+`
			WHERE verified_at IS NOT NULL AND (NOT in_archive OR $1) AND `+isSealed+` GROUP BY 1, 2 ORDER BY 1`, recheck)
		tasks, err = pgx.CollectRows(rows, pgx.RowToStructByPos[rewriteTask])
		return err
	}); err != nil {
		return nil, err
	}
	// Unrecorded files go first. Only an amendment with in_archive false makes an instance
	// look at them, so a crash after the loop below would leave them unchanged.
	failed := FileErrors{}
	for _, n := range unrecorded {
		if err := failed.collect(n, WithWriteLock(ctx, w.db, func(ctx context.Context) error {
			_, err := w.rewrite(ctx, n, false)
			return err
		})); err != nil {
			return nil, err
		}
	}
	for _, t := range tasks {
		n, ok := parseName(t.Name)
		if !ok {
			return nil, fmt.Errorf("audit.archives holds %q, which is no name of an archive file", t.Name)
		}
		if err := failed.collect(n, WithWriteLock(ctx, w.db, func(ctx context.Context) error { return w.rewriteRecorded(ctx, n, t) })); err != nil {
			return nil, err
		}
	}
	return failed, nil
}

func (w *Rewriter) rewriteRecorded(ctx context.Context, n fileName, t rewriteTask) error {
	sum, err := w.rewrite(ctx, n, true)
	// A file that is recorded as rewritten, and cannot be opened, gets the benefit of the doubt.
	if len(t.Open) == 0 && (errors.Is(err, ErrCold) || errors.Is(err, errNoIdentity) && w.files.verifyChecksum(ctx, t.Name, t.SHA256) == nil) {
		return nil
	}
	if err != nil {
		return err
	}
	// A crash here leaves the old hash in the row. Retention keeps the month until the next
	// attempt records the new one.
	return w.db.Update(ctx, "record a rewritten file", func(tx pgx.Tx) error {
		if err := postgres.MarkAmendmentsArchived(ctx, tx, t.Open); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `UPDATE audit.archives SET sha256 = $2 WHERE name = $1`, t.Name, sum)
		return err
	})
}

// unrecordedFiles returns the files in the store that have no row in audit.archives, such as
// those that a restore of the database left behind.
func (w *Rewriter) unrecordedFiles(ctx context.Context) (unrecorded []fileName, err error) {
	// A row is inserted before its file is written. Listing the store first therefore never
	// mistakes a new file for an unrecorded one.
	listed, err := w.files.list(ctx)
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // the folder is created with the first file
		return nil, err
	}
	err = w.db.View(ctx, "list the archive files", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT unnest($1::text[]) EXCEPT SELECT name FROM audit.archives)`, listed).Scan(&listed)
	})
	slices.Sort(listed)
	for _, text := range listed {
		if n, ok := parseName(text); ok {
			unrecorded = append(unrecorded, n)
		}
	}
	return unrecorded, err
}

// WithWriteLock waits until no process is writing an archive file, and holds that lock while
// fn runs.
func WithWriteLock(ctx context.Context, db *postgres.Store, fn func(context.Context) error) error {
	for ; ; time.Sleep(50 * time.Millisecond) {
		fileCtx, cancel := context.WithTimeout(ctx, fileTimeout)
		ran, err := db.Exclusive(fileCtx, lockName, fileTimeout, func() error { return fn(fileCtx) })
		if cancel(); ran || err != nil {
			return err
		}
	}
}
