package archive

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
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

// lockName is the lock of whoever writes a file.
const lockName = "audit.archives"

// Archiver writes the archive. Any number may run: a lock picks one for each file.
type Archiver struct {
	db     *postgres.Store
	files  *Store
	limits config.Archive
	signer *ledger.Signer
	keys   ledger.Keys
	log    *slog.Logger
}

// New returns the archiver of the settings.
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

// Flush archives all that is sealed now, due or not, and returns how many
// statements the archive then holds.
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
			time.Sleep(100 * time.Millisecond) // an instance is at it
		}
	}
	return b.last.End, err
}

// backlog is what is sealed and not archived.
type backlog struct {
	last   fileRow
	sealed int64
	// events stops counting at the most that a file holds.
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
	return b, err
}

// step finishes or writes one file, if that is still wanted under the lock.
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

func (a *Archiver) write(ctx context.Context, last fileRow) error {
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
	// A crash from here on leaves the row unfinished, and resume deals with it.
	if err := a.files.put(ctx, r.Name, data); err != nil {
		return fmt.Errorf("write an archive file: %w", err)
	}
	return a.finish(ctx, r)
}

// finish reads a file back, and only then lets it count.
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
		// The row's lock keeps resume from giving the file up while the head is written.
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
		return a.advanceHead(ctx, ledgerID, n)
	})
	if err != nil {
		return err
	}
	if abandoned {
		// Another instance gave it up while this one was frozen.
		return errors.Join(errFenced, a.files.remove(ctx, r.Name))
	}
	a.log.Info("archived", "file", r.Name, "events", r.Events)
	return nil
}

// resume finishes a file that arrived whole, and gives up one that did not.
func (a *Archiver) resume(ctx context.Context, r fileRow) error {
	if err := a.finish(ctx, r); !isCorrupt(err) {
		return err
	}
	return a.db.Update(ctx, "give up an archive file", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM audit.archives WHERE name = $1 AND verified_at IS NULL`, r.Name)
		if err != nil || tag.RowsAffected() == 0 {
			return err
		}
		return a.files.remove(ctx, r.Name)
	})
}
