package lake

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

const (
	// passEntries is about how many entries are held at once to name the differences. A pass takes at
	// least one range.
	passEntries = 500_000
	// After so many passes with findings, the other ranges are only counted.
	maxPassesWithFindings = 4
)

// wantedRow is an entry of the ledger, and what the lake has of it.
type wantedRow struct {
	entry            ledger.Entry
	index            int64
	optional         bool
	intact, tampered bool
}

// compareRanges counts the events of the ranges whose sums agree, and compares the others row by row.
// Those need not be tampered with: the lake may have only some of the events that it may lack.
func (c *comparison) compareRanges(ctx context.Context) error {
	var differing []int
	for i := range c.sums.ledger {
		if !c.sums.agree(i) {
			differing = append(differing, i)
			continue
		}
		c.report.Events += int64(c.sums.lake[i].count())
		c.report.Expired += int64(c.sums.ledger[i].count() - c.sums.lake[i].count())
	}
	for passes := 0; len(differing) > 0 && passes < maxPassesWithFindings; {
		n, entries := 1, c.sums.ledger[differing[0]].count()
		for ; n < len(differing) && entries+c.sums.ledger[differing[n]].count() <= c.passEntries; n++ {
			entries += c.sums.ledger[differing[n]].count()
		}
		before := c.report.Problems
		if err := c.untilSettled(ctx, func(found *verify.Report) error { return c.nameDifferences(ctx, differing[:n], found) }); err != nil {
			return err
		}
		if differing = differing[n:]; c.report.Problems > before {
			passes++
		}
	}
	if len(differing) > 0 {
		c.report.Find(nil, "the lake differs from the ledger in more rows than are named, from ledger_index %d on", int64(differing[0])*c.sums.width)
	}
	return nil
}

// nameDifferences compares the rows of some ranges, which are in order, with their entries.
func (c *comparison) nameDifferences(ctx context.Context, ranges []int, found *verify.Report) error {
	wanted, err := c.readEntries(ctx, ranges)
	if err != nil {
		return err
	}
	var files []iceberg.File
	for _, f := range slices.Concat(slices.Collect(maps.Values(c.view.months))...) {
		next, _ := slices.BinarySearch(ranges, c.sums.rangeOf(f.MinIndex))
		if c.wantsMonth(f.Month) && (c.outOfBounds[f.Name] || next < len(ranges) && ranges[next] <= c.sums.rangeOf(f.MaxIndex)) {
			files = append(files, f)
		}
	}
	c.Meter.Step("Naming the differences", 0)
	var mu sync.Mutex
	// What is wrong with a file itself was reported when it was first read.
	if err := c.eachRow(ctx, files, new(verify.Report), func(f iceberg.File, r rows.Row) {
		if _, among := slices.BinarySearch(ranges, c.sums.rangeOf(r.LedgerIndex)); !among || !c.compares(r) {
			return
		}
		entry := entryOf(r)
		mu.Lock()
		defer mu.Unlock()
		switch w := wanted[r.ID]; {
		case w == nil:
			found.AddEventFinding(r.ID, "is in the lake, and not in statement %d of the ledger: it was added, copied or moved (%s)", r.LedgerIndex, f.Name)
		case w.entry != entry || w.index != r.LedgerIndex:
			w.tampered = true
			found.AddEventFinding(r.ID, "was changed in the lake (%s)", f.Name)
		case w.intact:
			found.AddEventFinding(r.ID, "is in the lake twice (%s)", f.Name)
		default:
			w.intact = true
			found.Events++
		}
	}); err != nil {
		return err
	}
	var missing []*wantedRow
	for _, w := range wanted {
		if lacks := !w.intact && !w.tampered; lacks && w.optional {
			found.Expired++
		} else if lacks {
			missing = append(missing, w)
		}
	}
	slices.SortFunc(missing, func(x, y *wantedRow) int {
		return cmp.Or(cmp.Compare(x.index, y.index), slices.Compare(x.entry[:], y.entry[:]))
	})
	for _, w := range missing {
		found.AddEventFinding(w.entry.EventID(), "of %s is missing from the lake", w.entry.EventTime().Format(time.RFC3339Nano))
	}
	return nil
}

// readEntries reads the ranges' entries again. Their sums show that they are those that were verified.
func (c *comparison) readEntries(ctx context.Context, ranges []int) (map[uuid.UUID]*wantedRow, error) {
	wanted := map[uuid.UUID]*wantedRow{}
	return wanted, c.db.View(ctx, "read the batches", func(tx pgx.Tx) error {
		for _, i := range ranges {
			var index, batchID int64
			var raw []byte
			var read rangeSums
			first := int64(i) * c.sums.width
			batches, _ := tx.Query(ctx, `SELECT seq, batch_id, entries FROM audit.ledger JOIN audit.batches USING (batch_id) WHERE seq >= $1 AND seq < $2`,
				first, min(first+c.sums.width, c.size))
			if _, err := pgx.ForEachRow(batches, []any{&index, &batchID, &raw}, func() error {
				entries, err := ledger.ParseEntries(raw)
				for _, entry := range entries {
					if at := entry.EventTime(); c.wantsTime(at) {
						read.add(c.sums.hash(index, &entry), false)
						wanted[entry.EventID()] = &wantedRow{entry: entry, index: index, optional: c.known.mayLack(index, batchID, at)}
					}
				}
				return err
			}); err != nil {
				return err
			}
			if verified := c.sums.ledger[i]; read.required != (tally{verified.count(), verified.required.sum + verified.optional.sum}) {
				return errors.New("the ledger's batches changed while the lake was checked: run `auditsink verify`")
			}
		}
		return nil
	})
}
