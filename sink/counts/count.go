package counts

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	version = 1
	// stepEvents is about how many events one transaction counts. Retention waits for its end.
	stepEvents = 50_000
	// maxKinds bounds the size of a row, since producers choose their services' names.
	maxKinds = 20_000
)

// kindColumns are those of audit.events that audit.count_kinds has too.
const kindColumns = `source_type, action, target_type, service, category, severity, outcome, origin`

// tallyQuery groups the events that meet a condition by five minutes and by kind. It gives the values
// of a kind that has no id, and any time of the five minutes.
func tallyQuery(condition string) string {
	const values = `ARRAY[` + kindColumns + `]`
	return `SELECT coalesce(kind_id, 0), CASE WHEN kind_id IS NULL THEN kind END, events, earliest, latest
		FROM (SELECT ` + values + ` AS kind, count(*) AS events, min(event_time) AS earliest, max(event_time) AS latest
			FROM audit.events WHERE ` + condition + ` GROUP BY date_bin('5 minutes', event_time, '0001-01-01Z'), ` + kindColumns + `) tallies
		LEFT JOIN (SELECT ` + values + ` AS kind, min(kind_id) AS kind_id FROM audit.count_kinds GROUP BY 1) kinds USING (kind)`
}

// eachTally runs a tallyQuery.
func eachTally(ctx context.Context, tx pgx.Tx, query string, args []any, fn func(at span, kind int32, values []*string, t tally)) error {
	var kind int32
	var values []*string
	var events int64
	var earliest, latest time.Time
	rows, _ := tx.Query(ctx, query, args...)
	_, err := pgx.ForEachRow(rows, []any{&kind, &values, &events, &earliest, &latest}, func() error {
		fn(span{fiveMinutes, fiveMinutes.start(earliest).UnixMicro()}, kind, values, tally{events, earliest.UnixMicro(), latest.UnixMicro()})
		return nil
	})
	return err
}

// Job returns the job that counts new batches, and after an upgrade the earlier ones.
func Job(store *postgres.Store, m *monitor.Monitor) func(context.Context) error {
	return m.Background("counts", 2*time.Second, time.Hour, store.WhenChanged(func(ctx context.Context) (bool, error) {
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
			if more, err := Step(ctx, store); err != nil || !more {
				return false, err
			}
		}
		return true, nil
	}))
}

// Step counts some batches, and reports whether enough are left for another step. It does nothing
// while another instance is counting.
func Step(ctx context.Context, store *postgres.Store) (more bool, err error) {
	err = store.Update(ctx, "count events", func(tx pgx.Tx) error {
		var elected bool
		if err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(hashtext('audit.counts'))`).Scan(&elected); err != nil || !elected {
			return err
		}
		// Without statistics the planner may prefer to scan a whole partition. A commit that is lost
		// takes its counts and its batches' removal from the queue together.
		if _, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off; SET LOCAL max_parallel_workers_per_gather = 0;
			SET LOCAL work_mem = '32MB'; SET LOCAL synchronous_commit = off`); err != nil {
			return err
		}
		first, err := firstBatch(ctx, tx)
		if err != nil {
			return err
		}
		// A batch below first waits in the queue, or the walk back through the batches would count it again.
		var batches []int64
		if err := tx.QueryRow(ctx, `WITH taken AS (DELETE FROM audit.uncounted WHERE batch_id IN (
				SELECT batch_id FROM (SELECT batch_id, sum(events) OVER (ORDER BY batch_id) - events AS before
					FROM audit.uncounted WHERE batch_id >= $1 ORDER BY batch_id LIMIT 2000) queued WHERE before < $2) RETURNING *)
			SELECT array_agg(batch_id), count(*) = 2000 OR coalesce(sum(events), 0) >= $2 FROM taken`, first, stepEvents).Scan(&batches, &more); err != nil {
			return err
		}
		if len(batches) > 0 {
			if err := count(ctx, tx, `batch_id = ANY ($1)`, batches); err != nil {
				return err
			}
		}
		if first == 0 {
			return nil
		}
		more = true
		return countEarlier(ctx, tx, first)
	})
	return more, err
}

// firstBatch returns the lowest batch id that is counted. If counting has not begun, it begins after
// the newest event.
func firstBatch(ctx context.Context, tx pgx.Tx) (first int64, err error) {
	err = tx.QueryRow(ctx, `SELECT first_batch FROM audit.counting WHERE version = $1`, version).Scan(&first)
	if !errors.Is(err, pgx.ErrNoRows) {
		return first, err
	}
	if _, err := tx.Exec(ctx, `DELETE FROM audit.counts; DELETE FROM audit.count_kinds; DELETE FROM audit.counting`); err != nil {
		return 0, err
	}
	err = tx.QueryRow(ctx, `INSERT INTO audit.counting (version, began_at, first_batch)
		SELECT $1, next, next FROM (SELECT coalesce(max(batch_id) + 1, 0) AS next FROM audit.events) newest RETURNING first_batch`, version).Scan(&first)
	return first, err
}

// countEarlier counts the batches just before first, but for those in the queue.
func countEarlier(ctx context.Context, tx pgx.Tx, first int64) error {
	var from int64
	if err := tx.QueryRow(ctx, `UPDATE audit.counting SET first_batch = coalesce((SELECT min(batch_id) FROM (
			SELECT batch_id, sum(events) OVER (ORDER BY batch_id DESC) - events AS before
			FROM audit.batches WHERE batch_id < $1 ORDER BY batch_id DESC LIMIT 20000) earlier WHERE before < $2), 0)
		RETURNING first_batch`, first, stepEvents).Scan(&from); err != nil {
		return err
	}
	return count(ctx, tx, `batch_id >= $1 AND batch_id < $2 AND batch_id NOT IN (SELECT batch_id FROM audit.uncounted WHERE batch_id < $2)`, from, first)
}

// count adds the events that meet a condition to audit.counts.
func count(ctx context.Context, tx pgx.Tx, condition string, args ...any) error {
	var kinds newKinds
	if err := tx.QueryRow(ctx, `SELECT coalesce(max(kind_id), 0) FROM audit.count_kinds`).Scan(&kinds.last); err != nil {
		return err
	}
	changed := cells{}
	if err := eachTally(ctx, tx, tallyQuery(condition), args, func(at span, kind int32, values []*string, t tally) {
		if kind == otherKinds {
			kind = kinds.idOf(values)
		}
		changed.add(at, kind, t)
	}); err != nil || len(changed) == 0 {
		return err
	}
	for l := range month {
		changed.rollUp(l)
	}
	if _, err := tx.CopyFrom(ctx, pgx.Identifier{"audit", "count_kinds"}, kinds.columns(), pgx.CopyFromRows(kinds.rows)); err != nil {
		return err
	}
	return changed.addToStored(ctx, tx)
}

// addToStored replaces the stored rows by their sums with the cells.
func (c cells) addToStored(ctx context.Context, tx pgx.Tx) error {
	var spans []span
	var levels []int16
	var starts []time.Time
	for at := range c {
		spans, levels, starts = append(spans, at), append(levels, int16(at.level)), append(starts, time.UnixMicro(at.since))
	}
	var stored row
	rows, _ := tx.Query(ctx, `DELETE FROM audit.counts WHERE ctid = ANY (ARRAY(
		SELECT (SELECT ctid FROM audit.counts WHERE level = l AND since = s) FROM unnest($1::smallint[], $2::timestamptz[]) wanted (l, s)))
		RETURNING `+rowColumns, levels, starts)
	if _, err := pgx.ForEachRow(rows, stored.fields(), func() error {
		for kind, t := range stored.tallies {
			c.add(stored.span(), kind, t)
		}
		return nil
	}); err != nil {
		return err
	}
	_, err := tx.CopyFrom(ctx, pgx.Identifier{"audit", "counts"}, names(rowColumns), pgx.CopyFromSlice(len(spans), func(i int) ([]any, error) {
		r := rowOf(spans[i], c[spans[i]])
		return []any{int16(r.level), r.since, r.kinds, r.events, r.earliest, r.latest}, nil
	}))
	return err
}

// Progress returns the percentage of the batches from before an upgrade that are counted.
func Progress(ctx context.Context, tx pgx.Tx) (percent int, err error) {
	err = tx.QueryRow(ctx, `SELECT coalesce((SELECT CASE WHEN first_batch = 0 THEN 100 ELSE least(99, 100 - 100 * first_batch / greatest(began_at, 1)) END
		FROM audit.counting WHERE version = $1), CASE WHEN EXISTS (SELECT FROM audit.batches) THEN 0 ELSE 100 END)`, version).Scan(&percent)
	return percent, err
}
