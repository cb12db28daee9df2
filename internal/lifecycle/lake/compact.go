package lake

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

// A run is the files of a month that were sorted together. Each step adds one, and each is one more
// file to read for an entity's history. The newest runs are merged once there are tierRuns of them
// and none has more than a quarter of their rows. So a row's run grows fourfold each time that it is
// written again, and a month of a hundred million events is written at most about ten times.
const (
	tierRuns = 8
	// maxTierRows bounds the time for which a merge keeps new events waiting.
	maxTierRows = 16_000_000
	// A month that has ended is merged whole. One above largeMonth first waits settleTime for late events.
	largeMonth = 1_000_000
	settleTime = 24 * time.Hour
)

func totals(files []iceberg.File) (events, bytes int64) {
	for _, f := range files {
		events, bytes = events+f.Rows, bytes+f.Size
	}
	return events, bytes
}

// runsOf groups the files of a month into runs, oldest first. Runs never share a statement.
func runsOf(files []iceberg.File) (runs [][]iceberg.File) {
	last := int64(-1)
	for _, f := range slices.SortedFunc(slices.Values(files), func(a, b iceberg.File) int { return cmp.Compare(a.MinIndex, b.MinIndex) }) {
		if f.MinIndex > last {
			runs = append(runs, nil)
		}
		runs[len(runs)-1], last = append(runs[len(runs)-1], f), max(last, f.MaxIndex)
	}
	return runs
}

// worthMerging reports whether the targets of some files overlap, or the files are many for their size.
// It is false for what one merge has written.
func worthMerging(files []iceberg.File, fileBytes int64) bool {
	if events, bytes := totals(files); int64(len(files)) > 1+max(bytes/(fileBytes/4), events/(fileBytes/1024)) {
		return true
	}
	first := func(f iceberg.File) string {
		if f.NullTargets > 0 {
			return ""
		}
		return f.MinTarget
	}
	files = slices.SortedFunc(slices.Values(files), func(a, b iceberg.File) int {
		return cmp.Or(cmp.Compare(first(a), first(b)), cmp.Compare(a.MaxTarget, b.MaxTarget))
	})
	for i := 1; i < len(files); i++ {
		if first(files[i]) < files[i-1].MaxTarget {
			return true
		}
	}
	return false
}

// newestTier returns the files of a month that are due to be merged as a tier, if any.
func newestTier(files []iceberg.File, fileBytes int64) (tier []iceberg.File) {
	runs := runsOf(files)
	var total, largest int64
	for n := 1; n <= len(runs); n++ {
		events, _ := totals(runs[len(runs)-n])
		if total, largest = total+events, max(largest, events); total > maxTierRows {
			break
		}
		if n >= tierRuns && 4*largest <= total {
			tier = slices.Concat(runs[len(runs)-n:]...)
		}
	}
	if !worthMerging(tier, fileBytes) {
		return nil
	}
	return tier
}

// toCompact returns the sets of files that are due to be merged, each of one month. With closing, that
// includes the months that have ended.
func (s *syncer) toCompact(closing bool) (sets [][]iceberg.File) {
	for rest := s.table.Files; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].Month.Equal(rest[0].Month) {
			n++
		}
		month := rest[:n]
		if rest = rest[n:]; slices.ContainsFunc(s.compacted, month[0].Month.Equal) {
			continue
		}
		if closing && s.isClosed(month) && worthMerging(month, s.limits.fileBytes) {
			sets = append(sets, month)
		} else if tier := newestTier(month, s.limits.fileBytes); tier != nil {
			sets = append(sets, tier)
		}
	}
	return sets
}

func (s *syncer) readSettled(ctx context.Context) error {
	return s.db.View(ctx, "read an earlier checkpoint", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT coalesce((SELECT size FROM audit.checkpoints WHERE signed_at < $1 ORDER BY checkpoint_id DESC LIMIT 1), 0)`,
			time.Now().Add(-settleTime)).Scan(&s.settled)
	})
}

func (s *syncer) isClosed(month []iceberg.File) bool {
	events, _ := totals(month)
	newest := slices.MaxFunc(month, func(a, b iceberg.File) int { return cmp.Compare(a.MaxIndex, b.MaxIndex) })
	return time.Now().After(month[0].Month.AddDate(0, 1, 0)) && (events <= largeMonth || newest.MaxIndex < s.settled)
}

// compact merges sets of files that are due, in one commit. It stops after a large one, so that new
// events and erasures get their turn.
func (s *syncer) compact(ctx context.Context, closing bool) error {
	change := s.table.Begin()
	defer change.Abort(ctx)
	var sorter rows.Sorter
	defer sorter.Close()
	var months []time.Time
	var files int
	var events int64
	for _, set := range s.toCompact(closing) {
		if events > largeMonth {
			break
		}
		total, _ := totals(set)
		s.show("Compacting "+monthName(set[0].Month), 2*total)
		for _, f := range set {
			if err := s.readFile(ctx, f, sorter.Add); err != nil {
				return err
			}
			change.Remove(f.Name)
		}
		if err := s.writeSorted(ctx, change, &sorter); err != nil {
			return err
		}
		months, files, events = append(months, set[0].Month), files+len(set), events+total
	}
	if files == 0 {
		return nil
	}
	if err := s.commit(ctx, change, s.at); err != nil {
		return err
	}
	s.compacted, s.result.Compacted = append(s.compacted, months...), s.result.Compacted+files
	return nil
}
