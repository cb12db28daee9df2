package archive

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// fileTimeout bounds the work on one file.
const fileTimeout = 5 * time.Minute

// lockName names the advisory lock that a process holds while it writes or rewrites a file.
const lockName = "audit.archives"

// Archiver writes new archive files. Any number of instances may run one: an advisory lock
// decides which of them writes the next file.
type Archiver struct {
	db     *postgres.Store
	files  *Store
	limits config.Archive
	signer *ledger.Signer
	keys   ledger.Keys
	log    *slog.Logger
}

// New returns an archiver for the store, limits and signing key in the settings.
func New(s *config.Settings, db *postgres.Store, log *slog.Logger) (a *Archiver, err error) {
	a = &Archiver{db: db, limits: s.Archive, log: log}
	if a.files, err = Open(s.Archive); err != nil {
		return nil, err
	}
	if s.Ledger.SigningKeyFile == "" {
		return nil, fmt.Errorf("only sealed events are archived, and %w", config.Missing("signing-key-file"))
	}
	if a.signer, err = ledger.LoadSigner(s.Ledger.SigningKeyFile); err != nil {
		return nil, err
	}
	a.keys, err = a.signer.Public.LoadKeys(s.Ledger.TrustedKeys...)
	return a, err
}

// Jobs returns the jobs that write files as they fall due and as events are amended, or none if archives are off.
func Jobs(s *config.Settings, db *postgres.Store, m *monitor.Monitor) ([]func(context.Context) error, error) {
	overdue := m.Gauge("auditsink_archive_overdue_seconds", "How far the oldest sealed event that is in no archive is past --archive-max-age.")
	if s.Archive.URL == "" {
		return nil, nil
	}
	a, err := New(s, db, m.Log)
	if err != nil {
		return nil, err
	}
	return []func(context.Context) error{a.job(m, overdue), a.rewriteJob(m)}, nil
}

func (a *Archiver) job(m *monitor.Monitor, overdue prometheus.Gauge) func(context.Context) error {
	interval := min(max(a.limits.MaxAge, 100*time.Millisecond), 10*time.Second)
	return m.Background("archive", interval, 2*fileTimeout, func(ctx context.Context) error {
		for began := time.Now(); time.Since(began) < fileTimeout; {
			b, err := a.backlog(ctx)
			if err != nil {
				return err
			}
			if overdue.Set(max(0, b.waited-a.limits.MaxAge).Seconds()); !a.due(b) {
				break
			}
			if ran, err := a.writeNext(ctx, a.due); err != nil || !ran {
				return err
			}
		}
		return nil
	})
}

// Flush waits briefly for queued statements to be sealed, and then archives everything that is
// sealed, whether or not a file is due. It returns how many statements the archive then holds.
func (a *Archiver) Flush(ctx context.Context) (int64, error) {
	if err := bundle.AwaitSeal(ctx, a.db); err != nil {
		return 0, err
	}
	start, err := a.backlog(ctx)
	incomplete := func(b backlog) bool { return b.unfinished() || b.last.End < start.sealed }
	b := start
	for ; err == nil && incomplete(b); b, err = a.backlog(ctx) {
		if ran, err := a.writeNext(ctx, incomplete); err != nil {
			return 0, err
		} else if !ran {
			time.Sleep(100 * time.Millisecond) // another process holds the lock
		}
	}
	if err == nil {
		err = a.checkWasWritten(ctx, b.last)
	}
	return b.last.End, err
}

// backlog describes the statements that are sealed but not yet archived.
type backlog struct {
	last   fileRow
	sealed int64
	// events counts their events. It looks at no more statements than --archive-max-events,
	// which is enough to tell whether a file is due.
	events int64
	waited time.Duration
}

func (b backlog) unfinished() bool { return b.last.Name != "" && b.last.VerifiedAt == nil }

func (a *Archiver) due(b backlog) bool {
	return b.unfinished() || b.sealed > b.last.End && (b.events >= a.limits.MaxEvents || b.waited >= a.limits.MaxAge)
}

func (a *Archiver) backlog(ctx context.Context) (b backlog, err error) {
	err = a.db.View(ctx, "look at the archive", func(tx pgx.Tx) (err error) {
		if b.last, err = lastRow(ctx, tx); err != nil {
			return err
		}
		archived := b.last.End
		if b.unfinished() {
			archived = b.last.First
		}
		return tx.QueryRow(ctx, `SELECT (SELECT coalesce(max(size), 0) FROM audit.checkpoints),
			(SELECT coalesce(sum(events), 0) FROM audit.ledger JOIN audit.batches USING (batch_id) WHERE seq >= $1 AND seq < $1 + $2),
			coalesce((SELECT $3::timestamptz - signed_at FROM audit.checkpoints WHERE size > $1 ORDER BY size, checkpoint_id LIMIT 1), '0')`,
			archived, a.limits.MaxEvents, time.Now()).Scan(&b.sealed, &b.events, &b.waited)
	})
	if n, ok := parseName(b.last.Name); err == nil && (b.last.Name != "" || b.last.End != 0) && (!ok || n.first != b.last.First || n.end != b.last.End || n.end > b.sealed) {
		err = b.last.forged()
	}
	return b, err
}

// writeNext takes the lock, and finishes or writes one file if wanted still asks for that. ran
// is false if another process holds the lock.
func (a *Archiver) writeNext(ctx context.Context, wanted func(backlog) bool) (ran bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, fileTimeout)
	defer cancel()
	return a.db.Exclusive(ctx, lockName, fileTimeout, func() error {
		switch b, err := a.backlog(ctx); {
		case err != nil || !wanted(b):
			return err
		case b.unfinished():
			return a.resume(ctx, b.last)
		default:
			return a.write(ctx, b.last)
		}
	})
}

// checkWasWritten refuses a row whose file neither the store nor its head knows. Going on from such
// a row would leave its statements out of the archive.
func (a *Archiver) checkWasWritten(ctx context.Context, r fileRow) error {
	n, ok := parseName(r.Name)
	if !ok {
		return nil // the archive is empty: backlog has refused any other name
	}
	head, err := a.files.peekHead(ctx, n.era)
	if err != nil || head == n {
		return err
	}
	listed, err := a.files.list(ctx)
	if err != nil && !errors.Is(err, fs.ErrNotExist) || slices.Contains(listed, n.text) {
		return err
	}
	return r.forged()
}

func (a *Archiver) write(ctx context.Context, last fileRow) error {
	if err := a.checkWasWritten(ctx, last); err != nil {
		return err
	}
	data, r, err := a.build(ctx, last, fileName{})
	for tries := 10; tries > 0 && errors.Is(err, errUnsealed); tries-- {
		time.Sleep(500 * time.Millisecond)
		data, r, err = a.build(ctx, last, fileName{})
	}
	if err != nil {
		return err
	}
	if data, err = a.files.encrypt(data); err != nil {
		return fmt.Errorf("encrypt an archive file: %w", err)
	}
	sum := sha256.Sum256(data)
	r.SHA256 = sum[:]
	if err := a.insertRow(ctx, r, last.Name); err != nil {
		return err
	}
	// A crash from here on leaves a row with no verified_at. The next run passes it to resume.
	if err := a.files.put(ctx, r.Name, data); err != nil {
		return fmt.Errorf("write an archive file: %w", err)
	}
	if err = a.finish(ctx, r); errors.Is(err, errAbandoned) {
		// Another instance deleted the row while this one was frozen, so the file must go too.
		return errors.Join(errFenced, a.files.remove(ctx, r.Name))
	}
	return err
}

var errAbandoned = errors.New("the row of an archive file was deleted before the file was finished")

// finish reads a file back from the store. If its bytes are the ones that were written, it
// sets the row's verified_at and moves the era's head to the file.
func (a *Archiver) finish(ctx context.Context, r fileRow) error {
	n, ok := parseName(r.Name)
	if !ok {
		return fmt.Errorf("audit.archives holds %q, which is no name of an archive file", r.Name)
	}
	if err := a.files.verifyChecksum(ctx, r.Name, r.SHA256); err != nil {
		return err
	}
	if len(a.files.identities) > 0 {
		if err := a.files.read(ctx, r.Name, func(io.Reader) error { return nil }); err != nil {
			return fmt.Errorf("archive file %s: %w", r.Name, err)
		}
	}
	var abandoned bool
	err := a.db.Update(ctx, "finish an archive file", func(tx pgx.Tx) error {
		// The UPDATE locks the row, so resume in another instance cannot abandon the file
		// while the head is being written.
		if _, err := tx.Exec(ctx, `SET LOCAL application_name = 'auditsink archiving'; SET LOCAL idle_in_transaction_session_timeout = '1min'`); err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, `UPDATE audit.archives SET verified_at = now() WHERE name = $1`, r.Name)
		if abandoned = tag.RowsAffected() == 0; err != nil || abandoned {
			return err
		}
		ledgerID, err := postgres.LedgerID(ctx, tx)
		if err != nil {
			return err
		}
		if err := a.advanceHead(ctx, ledgerID, n); err != nil {
			return err
		}
		return a.writeNames(ctx, tx, n)
	})
	if err != nil {
		return err
	}
	if abandoned {
		return errAbandoned
	}
	a.log.Info("archived", "file", r.Name, "events", r.Events)
	return nil
}

// resume handles a row that a crash left unfinished. If its file arrived whole, the row is
// finished. Otherwise row and file are deleted, and the statements are archived again.
//
// The row is only the database's word that the file is unfinished. A file that the head has reached
// may be the last copy of its events, and is never deleted.
func (a *Archiver) resume(ctx context.Context, r fileRow) error {
	if err := a.finish(ctx, r); !isCorrupt(err) {
		return err
	}
	n, _ := parseName(r.Name) // finish has checked it
	head, err := a.files.peekHead(ctx, n.era)
	if err != nil {
		return err
	}
	return a.db.Update(ctx, "give up an archive file", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM audit.archives WHERE name = $1 AND verified_at IS NULL`, r.Name)
		if err != nil || tag.RowsAffected() == 0 || n.end <= head.end {
			return err
		}
		return a.files.remove(ctx, r.Name)
	})
}
