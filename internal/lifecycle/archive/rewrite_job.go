package archive

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/platform/monitor"
)

// rewriteJob returns the background job that rewrites files after amendments, as far as this
// instance's keys allow, and deletes their older versions.
func (a *Archiver) rewriteJob(m *monitor.Monitor) func(context.Context) error {
	j := &backgroundRewriter{Rewriter: &Rewriter{db: a.db, files: a.files, keys: a.keys, rebuild: a.rebuild}, log: a.log}
	return m.Background("rewrite", time.Second, time.Hour, j.step)
}

type backgroundRewriter struct {
	*Rewriter
	log *slog.Logger

	// tried summarises the open amendments at the last run. While they stay the same, files
	// that could not be rewritten wait until retryAt.
	tried   string
	retryAt time.Time
	// unreachable is why the store failed for a file at the last run, and pause how long the job
	// then waited. The pause grows, because the cause may be a blip or days in cold storage.
	unreachable error
	pause       time.Duration
	// pruneAt is when older versions are next looked for.
	pruneAt time.Time
}

func (j *backgroundRewriter) step(ctx context.Context) error {
	var open *string
	if err := j.db.View(ctx, "look for amendments", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT count(*) || ' ' || max(applied_at) || ' ' || count(*) FILTER (WHERE
				(SELECT seq FROM audit.ledger WHERE batch_id = m.batch_id) < (SELECT max(end_seq) FROM audit.archives WHERE verified_at IS NOT NULL))
			FROM audit.amendments m WHERE NOT in_archive AND `+isSealed).Scan(&open)
	}); err != nil {
		return err
	}
	if open == nil {
		j.unreachable = nil
	} else if *open != j.tried || time.Now().After(j.retryAt) {
		if err := j.rewriteOpen(ctx); err != nil {
			return err
		}
		j.tried, j.pruneAt = *open, time.Time{}
	}
	if time.Now().After(j.pruneAt) {
		j.prune(ctx)
	}
	return j.unreachable
}

func (j *backgroundRewriter) rewriteOpen(ctx context.Context) error {
	failed, err := j.Run(ctx, false)
	if err != nil {
		return err
	}
	j.unreachable, j.retryAt = nil, time.Now().Add(time.Hour)
	for file, why := range failed {
		j.log.Warn("an archive file may still hold what was redacted: run `auditsink redact --resume`", "file", file, "error", why.Error())
		if isAccessError(why) {
			j.unreachable = why
		}
	}
	if j.unreachable == nil {
		j.pause = 0
	} else {
		j.pause = min(max(2*j.pause, time.Second), time.Hour)
		j.retryAt = time.Now().Add(j.pause)
	}
	return nil
}

// prune only warns of a failure, since an instance need not have the right to delete versions.
func (j *backgroundRewriter) prune(ctx context.Context) {
	j.pruneAt = time.Now().Add(time.Hour)
	kept, err := j.RemoveOlderVersions(ctx)
	for _, v := range kept {
		if err = errors.Join(err, v.Err); v.LockedUntil.After(time.Now()) && v.LockedUntil.Before(j.pruneAt) {
			j.pruneAt = v.LockedUntil.Add(time.Second)
		}
	}
	if err != nil && ctx.Err() == nil {
		j.log.Warn("older versions of archive files may still hold what was redacted: see `auditsink redact status`", "error", err.Error())
	}
}
