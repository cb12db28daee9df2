package lake

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// limits are the sizes that tests make small.
type limits struct {
	// A step, which is one commit, ends at so many events or statements. Its events are sorted
	// together, so a large step leaves little to compact.
	stepEvents, stepStatements int64
	fileBytes                  int64
}

var defaultLimits = limits{stepEvents: 16_000_000, stepStatements: 200_000, fileBytes: 64 << 20}

// Work may show no progress for stallTimeout. A sweep gives no sign of any, and has sweepTimeout.
const stallTimeout, sweepTimeout = time.Minute, 15 * time.Minute

// Result says what the lake holds after a sync, and what this process did to it.
type Result struct {
	Statements int64 `json:"statements"`
	Events     int64 `json:"events"`
	Files      int   `json:"files"`
	// Unarchived counts the events that retention had dropped unarchived before the lake could take them.
	Unarchived int64 `json:"droppedUnarchived"`
	// Unsealed counts the statements that are not sealed yet, and so not in the lake.
	Unsealed int64 `json:"unsealedStatements"`

	Added     int64 `json:"addedEvents"`
	Rewritten int   `json:"rewrittenFiles"`
	Compacted int   `json:"compactedFiles"`
}

// syncer is one call of Sync, or one round of the job.
type syncer struct {
	*Lake
	keys  ledger.Keys
	meter *progress.Meter
	// thorough says to look for files that may hold an erased value even if Postgres says that they are gone.
	thorough bool
	// table is the newest version that is known, and at its position.
	table  *iceberg.Table
	at     Position
	result Result
	// settled is the size that the ledger had settleTime ago.
	settled int64
	// compacted has the months that this syncer has merged. It merges none twice.
	compacted []time.Time
}

// trustedKeys returns the keys under whose checkpoints events may enter the lake.
func trustedKeys(s config.Ledger) (keys ledger.Keys, err error) {
	if s.SigningKeyFile != "" {
		signer, err := ledger.LoadSigner(s.SigningKeyFile)
		if err != nil {
			return nil, err
		}
		keys = signer.Public
	} else if len(s.TrustedKeys) == 0 {
		return nil, errNoKey
	}
	return keys.LoadKeys(s.TrustedKeys...)
}

var errNoKey = fmt.Errorf("only sealed events go into the lake, and %w", config.Missing("signing-key-file"))

// Sync takes in all that is sealed, compacts, and deletes what the table no longer uses. If it
// succeeds, no file of the lake holds a value that was redacted before the call. meter may be nil.
func (l *Lake) Sync(ctx context.Context, meter *progress.Meter) (Result, error) {
	keys, err := trustedKeys(l.settings.Ledger)
	if err != nil {
		return Result{}, err
	}
	result := make(chan Result, 1)
	err = l.watched(ctx, func(ctx context.Context) error {
		s := &syncer{Lake: l, keys: keys, meter: meter, thorough: true}
		defer func() { result <- s.result }()
		return s.syncAll(ctx)
	})
	if err = l.noteFailure(ctx, err); err != nil {
		return Result{}, err
	}
	return <-result, nil
}

// noteFailure keeps the outcome of a try for `auditsink status`, and returns it.
func (l *Lake) noteFailure(ctx context.Context, failure error) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if failure == nil {
		return l.note(ctx, "failure", "")
	}
	_ = l.note(ctx, "failure", strings.ToValidUTF8(fmt.Sprintf("%.1000s", failure), "?")) // Postgres may be what failed
	return failure
}

func (s *syncer) syncAll(ctx context.Context) error {
	// Only the redactions that were carried out before now have to be in the lake at the end.
	var queued, unsealedAmends int64
	if err := s.db.View(ctx, "look at the ledger's queue", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT coalesce(max(id), 0) FROM audit.ledger_queue`).Scan(&queued)
	}); err != nil {
		return err
	}
	if err := bundle.AwaitSeal(ctx, s.db); err != nil {
		return err
	}
	var target *ledger.Checkpoint
	if err := s.db.View(ctx, "read the last checkpoint", func(tx pgx.Tx) (err error) {
		if target, err = s.checkpoint(ctx, tx); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT count(*), count(*) FILTER (WHERE `+postgres.Amends+` IS NOT NULL) FROM audit.ledger_queue WHERE id <= $1`,
			queued).Scan(&s.result.Unsealed, &unsealedAmends)
	}); err != nil {
		return err
	}

	err := s.repeat(ctx, func(ctx context.Context) (bool, error) { return s.reached(ctx, target) }, s.advance)
	if err := errors.Join(err, s.onNewest(ctx, s.purgeIfDue)); err != nil {
		return err
	}
	if err := s.readSettled(ctx); err != nil {
		return err
	}
	if err := s.repeat(ctx, func(context.Context) (bool, error) { return len(s.toCompact(true)) == 0, nil },
		func(ctx context.Context) error { return s.compact(ctx, true) }); err != nil {
		return err
	}
	if err := s.onNewest(ctx, s.sweep); err != nil {
		return err
	}
	if unsealedAmends > 0 {
		return fmt.Errorf("%d redactions or voidings are not sealed yet, so the lake still has their events as they were: "+
			"a running instance seals them, unless `auditsink status` reports a problem. Then sync again", unsealedAmends)
	}
	s.result.Statements, s.result.Unarchived, s.result.Files = s.at.Size, s.at.Unarchived, len(s.table.Files)
	s.result.Events, _ = totals(s.table.Files)
	return nil
}

// repeat does some work under the lease until it is done, whether by this process or by another.
func (s *syncer) repeat(ctx context.Context, done func(context.Context) (bool, error), work func(context.Context) error) error {
	for {
		if err := s.load(ctx); err != nil {
			return err
		}
		if finished, err := done(ctx); finished || err != nil {
			return err
		}
		err := s.leased(ctx, work)
		if isContention(err) {
			s.show("Waiting for another process", 0)
			err = pause(ctx, 250*time.Millisecond)
		}
		if err != nil {
			return err
		}
	}
}

// onNewest does some work that needs no lease, and again if another process has purged its version meanwhile.
func (s *syncer) onNewest(ctx context.Context, work func(context.Context) error) error {
	for {
		if err := work(ctx); !errors.Is(err, iceberg.ErrConflict) {
			return err
		}
		if err := s.load(ctx); err != nil {
			return err
		}
	}
}

func isContention(err error) bool {
	return errors.Is(err, errLeaseTaken) || errors.Is(err, iceberg.ErrConflict)
}

// leased does some work under the lease, on the newest version of the table.
func (s *syncer) leased(ctx context.Context, work func(context.Context) error) error {
	return s.withLease(ctx, func(ctx context.Context) error {
		if err := s.load(ctx); err != nil {
			return err
		}
		return work(ctx)
	})
}

// load reads the table, and creates or repairs it where that is needed.
func (s *syncer) load(ctx context.Context) error {
	s.progressed()
	id, err := s.ledgerID(ctx)
	if err != nil {
		return err
	}
	table, err := s.store.Load(ctx, id)
	if err != nil {
		return err
	}
	for _, notice := range table.Notices {
		s.log.Warn(notice)
	}
	return s.use(ctx, table)
}

func (s *syncer) use(ctx context.Context, table *iceberg.Table) error {
	at, err := PositionOf(table)
	if err != nil {
		return err
	}
	s.table, s.at = table, at
	return s.note(ctx, "statements", at.Size)
}

// commit makes a change current, together with its position.
func (s *syncer) commit(ctx context.Context, change *iceberg.Change, at Position) error {
	s.progressed()
	change.Set(positionProperty, at.String())
	table, err := change.Commit(ctx)
	if err != nil {
		return err
	}
	// A crash here leaves the files of the version before. The position says if they must be purged.
	return s.use(ctx, table)
}

// checkpoint returns the newest checkpoint, which a trusted key has signed.
func (s *syncer) checkpoint(ctx context.Context, tx pgx.Tx) (*ledger.Checkpoint, error) {
	note, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil || note == "" {
		return &ledger.Checkpoint{Root: new(ledger.Tree).Root()}, err
	}
	c, err := s.keys.OpenCheckpoint(note)
	if err != nil {
		return nil, fmt.Errorf("the last checkpoint cannot be trusted: %w. If the key was changed, add the other one to --trusted-keys", err)
	}
	return c, nil
}

// reached reports whether the table has all the statements of a checkpoint, and none that the ledger lacks.
func (s *syncer) reached(ctx context.Context, target *ledger.Checkpoint) (reached bool, err error) {
	if s.at.Size < target.Size {
		return false, nil
	}
	err = s.db.View(ctx, "compare the lake with the ledger", func(tx pgx.Tx) error {
		c, err := s.checkpoint(ctx, tx)
		if err == nil {
			reached, err = isPrefix(ctx, tx, s.at, c)
		}
		return err
	})
	return reached, err
}

// purgeIfDue deletes all that the table does not use, unless that was done since its last erasure.
// Readers that are still on an older version then fail, which the usual sweep avoids.
func (s *syncer) purgeIfDue(ctx context.Context) error {
	if s.table == nil || s.at.Erasure == "" || ctx.Err() != nil {
		return nil
	}
	state, err := ReadState(ctx, s.db)
	if err != nil {
		return err
	}
	s.show("Deleting older files", 0)
	s.watchdog.expect(sweepTimeout)
	due := state.purged != s.at.Erasure
	if !due && s.thorough {
		due, err = s.table.HasGarbageUpTo(ctx, s.at.ErasedIn)
	}
	if err != nil || !due {
		return err
	}
	swept, err := s.table.Purge(ctx)
	if err != nil {
		return fmt.Errorf("delete the lake's files from before an erasure: %w", err)
	}
	if len(swept.Strangers) > 0 {
		s.log.Warn("files under the lake's URL are not the lake's, and no erasure reaches them", "files", len(swept.Strangers), "first", swept.Strangers[0])
	}
	if len(swept.Kept) > 0 {
		return fmt.Errorf("the bucket keeps older versions of %d files, such as %s, which may hold erased values: see `auditsink redact status`",
			len(swept.Kept), swept.Kept[0].File)
	}
	return s.note(ctx, "purged", s.at.Erasure)
}

// sweep deletes the files that no reader can still need. After an erasure, a thorough one fails if
// there is Parquet that it may not delete, such as an old copy of the lake in a folder of the new one.
func (s *syncer) sweep(ctx context.Context) error {
	s.watchdog.expect(sweepTimeout)
	swept, err := s.table.Sweep(ctx, iceberg.Grace)
	if err != nil || !s.thorough || s.at.Erasure == "" {
		return err
	}
	for _, name := range swept.Strangers {
		if strings.Contains(name, ".parquet") {
			return fmt.Errorf("%s/%s is not the lake's, so no erasure reaches it, and it may hold an erased value: delete it or move it away", s.table.Store.URL(), name)
		}
	}
	return nil
}

// show begins a step of the meter.
func (s *syncer) show(name string, total int64) {
	if s.progressed(); s.meter != nil {
		s.meter.Step(name, total)
	}
}

// count adds to the meter.
func (s *syncer) count(n int64) {
	if s.progressed(); s.meter != nil {
		s.meter.Add(n)
	}
}
