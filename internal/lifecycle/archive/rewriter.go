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
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Rewriter takes redactions and voidings to the files. It signs nothing.
type Rewriter struct {
	db    *postgres.Store
	files *Store
	// Only an instance has these. Without keys, a forged ledger could pass for
	// the true one, so nothing is then rebuilt from it.
	keys    ledger.Keys
	rebuild func(context.Context, fileName) ([]byte, error)
}

// NewRewriter returns the rewriter of a command.
func NewRewriter(db *postgres.Store, files *Store) *Rewriter { return &Rewriter{db: db, files: files} }

// Unreached holds, by name, why a file could not be searched or rewritten.
type FileErrors map[string]error

// note keeps what is the matter with one file, and returns any other error.
func (u FileErrors) collect(n fileName, err error) error {
	if problem, found := errors.AsType[*corruptFileError](err); found {
		err = problem
	} else if !errors.Is(err, errNoIdentity) && !errors.Is(err, errNoRecipients) && !errors.Is(err, errOtherRecipients) {
		if err != nil {
			err = fmt.Errorf("archive file %s: %w", n, err)
		}
		return err
	}
	u[n.text] = err
	return nil
}

// AmendedFiles joins audit.amendments, as m, to the files of their events, as a.
// An event that is not archived yet has none, so its amendment stays open: the
// file that is being built may be of an older snapshot.
const AmendedFiles = `audit.amendments m JOIN audit.ledger l ON l.batch_id = m.batch_id
	JOIN audit.archives a ON a.first_seq = (SELECT max(first_seq) FROM audit.archives WHERE first_seq <= l.seq) AND l.seq < a.end_seq`

const isSealed = `EXISTS (SELECT FROM audit.ledger WHERE ` + postgres.Amends + ` = m.event_id::text AND statement::jsonb #>> '{amend,by}' = m.amended_by::text)`

// task is a recorded file, with the amendments that it has yet to follow.
type rewriteTask struct {
	Name   string
	SHA256 []byte
	Open   []uuid.UUID
}

// Run rewrites the files that are behind. With recheck, those include any
// amended file that is not as it was last written, such as an old copy.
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
	// Strays go first, since nothing but an open amendment recalls them.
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
	if len(t.Open) == 0 {
		if err := w.files.verifyChecksum(ctx, t.Name, t.SHA256); !isCorrupt(err) {
			return err
		}
	}
	sum, err := w.rewrite(ctx, n, true)
	if err != nil {
		return err
	}
	// A crash here leaves the old hash, which holds retention back until the next try.
	return w.db.Update(ctx, "record a rewritten file", func(tx pgx.Tx) error {
		if err := postgres.MarkAmendmentsArchived(ctx, tx, t.Open); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `UPDATE audit.archives SET sha256 = $2 WHERE name = $1`, t.Name, sum)
		return err
	})
}

// strays returns the files that the database does not know, as after a restore.
func (w *Rewriter) unrecordedFiles(ctx context.Context) (unrecorded []fileName, err error) {
	// A row is made before its file, so the store is asked first.
	listed, err := w.files.list(ctx)
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // the first file makes the folder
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

// Locked waits until no file is being written, and keeps it so while fn runs.
func WithWriteLock(ctx context.Context, db *postgres.Store, fn func(context.Context) error) error {
	for ; ; time.Sleep(50 * time.Millisecond) {
		fileCtx, cancel := context.WithTimeout(ctx, fileTimeout)
		ran, err := db.Exclusive(fileCtx, lockName, fileTimeout, func() error { return fn(fileCtx) })
		if cancel(); ran || err != nil {
			return err
		}
	}
}

// rewriteJob returns the job that rewrites the files that an instance can.
func (a *Archiver) rewriteJob(m *monitor.Monitor) func(context.Context) error {
	w := &Rewriter{db: a.db, files: a.files, keys: a.keys, rebuild: a.rebuild}
	// What was out of reach stays so for a while, unless there is more to do.
	var tried string
	var triedAt time.Time
	return m.Background("rewrite", time.Second, time.Hour, func(ctx context.Context) error {
		var open *string
		if err := a.db.View(ctx, "look for amendments", func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT count(*) || ' ' || max(applied_at) || ' ' || count(*) FILTER (WHERE
					(SELECT seq FROM audit.ledger WHERE batch_id = m.batch_id) < (SELECT max(end_seq) FROM audit.archives WHERE verified_at IS NOT NULL))
				FROM audit.amendments m WHERE NOT in_archive AND `+isSealed).Scan(&open)
		}); err != nil || open == nil || *open == tried && time.Since(triedAt) < time.Hour {
			return err
		}
		failed, err := w.Run(ctx, false)
		if err != nil {
			return err
		}
		tried, triedAt = *open, time.Now()
		for file, why := range failed {
			a.log.Warn("an archive file may still hold what was redacted: run `auditsink redact --resume`", "file", file, "error", why.Error())
		}
		return nil
	})
}
