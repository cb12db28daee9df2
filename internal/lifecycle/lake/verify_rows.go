package lake

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sourcegraph/conc/pool"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

const (
	// maxReaders is the most files that are read side by side.
	maxReaders = 4
	// maxAttempts is how often a month is read before the syncer is taken to be faster.
	maxAttempts = 20
)

// errReplaced means that a file is gone because a later version of the table does without it.
var errReplaced = errors.New("the lake's files are replaced faster than they can be read: try again")

func (c *comparison) wantsTime(t time.Time) bool {
	return (c.From.IsZero() || !t.Before(c.From.Time)) && (c.To.IsZero() || t.Before(c.To.Time))
}

func (c *comparison) wantsMonth(month time.Time) bool {
	return (c.From.IsZero() || month.AddDate(0, 1, 0).After(c.From.Time)) && (c.To.IsZero() || month.Before(c.To.Time))
}

// compares reports whether a row is one of those that are held to the ledger.
func (c *comparison) compares(r rows.Row) bool {
	return r.LedgerIndex >= 0 && r.LedgerIndex < c.size && c.wantsTime(r.EventTime)
}

// entryOf returns the zero entry, which matches none, for a row that cannot be hashed.
func entryOf(r rows.Row) (entry ledger.Entry) {
	if ledger.HasValidSalts(r.Event) {
		entry = ledger.EntryOf(r.Event)
	}
	return entry
}

// sumRows reads the lake, a month at a time. A commit moves no row to another month, so a month whose
// files were replaced meanwhile is read again from the later version, and the others stand.
func (c *comparison) sumRows(ctx context.Context) error {
	months := slices.DeleteFunc(slices.SortedFunc(maps.Keys(c.view.months), time.Time.Compare), func(m time.Time) bool { return !c.wantsMonth(m) })
	var total int64
	for _, month := range months {
		for _, f := range c.view.months[month] {
			total += f.Rows
		}
	}
	c.Meter.Step("Checking the lake's rows", total)
	ofMonth := make([]rangeSums, len(c.sums.lake))
	for _, month := range months {
		var mu sync.Mutex
		var uncorrected atomic.Int64
		if err := c.untilSettled(ctx, func(found *verify.Report) error {
			clear(ofMonth)
			uncorrected.Store(0)
			return c.eachRow(ctx, c.view.months[month], found, func(f iceberg.File, r rows.Row) {
				if problem := skipped(f, r); problem != "" {
					found.AddEventFinding(r.ID, "%s, so an engine may skip it (%s)", problem, f.Name)
					mu.Lock()
					c.outOfBounds[f.Name] = true
					mu.Unlock()
				}
				if c.sumRow(f, r, ofMonth, found) {
					uncorrected.Add(1)
				}
			})
		}); err != nil {
			return err
		}
		for i := range ofMonth {
			c.sums.lake[i].addAll(ofMonth[i])
		}
		if n := uncorrected.Load(); n > 0 {
			c.report.Notice("%d rows of %s have a null in place of a correction, which Postgres dropped before there was a lake", n, month.Format("2006-01"))
		}
	}
	return nil
}

// sumRow adds a row to its range, and checks what no entry covers.
func (c *comparison) sumRow(f iceberg.File, r rows.Row, into []rangeSums, found *verify.Report) (lacksCorrection bool) {
	if r.LedgerIndex < 0 || r.LedgerIndex >= c.view.position.Size {
		found.AddEventFinding(r.ID, "has the ledger_index %d, and the lake has taken in %d statements: it was added or changed (%s)", r.LedgerIndex, c.view.position.Size, f.Name)
	}
	if !c.compares(r) {
		return false
	}
	entry := entryOf(r)
	into[c.sums.rangeOf(r.LedgerIndex)].add(c.sums.hash(r.LedgerIndex, &entry), c.known.mayLack(r.LedgerIndex, r.BatchID, r.EventTime))
	if entry == (ledger.Entry{}) {
		return false
	}
	c.orders.Event(r.LedgerIndex, r.Event)
	problem, lacksCorrection := c.known.checkMarks(r.Event, r.LedgerIndex, c.view.position.Size)
	if index, dropped := c.known.lakeDropOf(r.LedgerIndex, r.EventTime); dropped && index < c.view.position.Size {
		problem = fmt.Sprintf("is in the lake, whose retention removed it in statement %d", index)
	}
	if problem != "" {
		found.AddEventFinding(r.ID, "%s (%s)", problem, f.Name)
	}
	return lacksCorrection
}

// untilSettled runs a step with a report of its own, which counts once the step has met no replaced file.
func (c *comparison) untilSettled(ctx context.Context, step func(found *verify.Report) error) error {
	for range maxAttempts {
		found := new(verify.Report)
		if err := step(found); !errors.Is(err, errReplaced) {
			c.report.Add(found, "")
			return err
		}
		next, err := c.look(ctx)
		if err != nil {
			return err
		}
		// What is wrong with the later version counts too.
		for _, problem := range next.Problems {
			c.report.Find(nil, "%s", problem)
		}
		if next.position.Size < c.view.position.Size {
			return errors.New("the lake went back while it was checked, as it does after a restore: try again")
		}
		c.view = next
		if err := c.known.readNew(ctx, c.db); err != nil {
			return err
		}
	}
	return errReplaced
}

// eachRow calls fn, from several goroutines, with each row of the files. It reports those that are
// missing or damaged.
func (c *comparison) eachRow(ctx context.Context, files []iceberg.File, found *verify.Report, fn func(iceberg.File, rows.Row)) error {
	readers := pool.New().WithContext(ctx).WithCancelOnError().WithFirstError().WithMaxGoroutines(min(runtime.GOMAXPROCS(0), maxReaders))
	for _, f := range files {
		readers.Go(func(ctx context.Context) error {
			switch err := c.readFile(ctx, f, found, fn); {
			case errors.Is(err, fs.ErrNotExist):
				if replaced, err := c.wasReplaced(ctx, f); err != nil {
					return err
				} else if replaced {
					return errReplaced
				}
				found.Find(nil, "file %s of the lake, with %d rows, is missing", f.Name, f.Rows)
			case err != nil:
				return fmt.Errorf("file %s of the lake: %w", f.Name, err)
			}
			return nil
		})
	}
	return readers.Wait()
}

func (c *comparison) readFile(ctx context.Context, f iceberg.File, found *verify.Report, fn func(iceberg.File, rows.Row)) error {
	object, err := c.store.Files.OpenAt(ctx, f.Name)
	if err != nil {
		return err
	}
	defer func() { _ = object.Close() }()
	var read int64
	file, err := rows.Open(object, object.Size())
	if err == nil {
		// An engine skips a file, splits it and counts its rows by the manifest alone.
		if !sameStats(file.Stats(), f.Stats) {
			found.Find(nil, "file %s of the lake is not as its manifest describes it: it has %d rows in %d bytes, against %d in %d, or other bounds",
				f.Name, file.Rows(), object.Size(), f.Rows, f.Size)
		}
		err = file.Each(ctx, func(r rows.Row) error {
			read++
			c.Meter.Add(1)
			fn(f, r)
			return nil
		})
	}
	if !errors.Is(err, rows.ErrMalformed) {
		return err
	}
	found.Find(nil, "file %s of the lake: %v", f.Name, err)
	// Whatever can still be read of it is compared, so that the changed rows are named.
	_ = rows.EachForeign(ctx, object, object.Size(), func(r rows.Row) {
		if read--; read < 0 {
			fn(f, r)
		}
	})
	return ctx.Err()
}

func sameStats(x, y rows.Stats) bool {
	return x.Rows == y.Rows && x.Bytes == y.Bytes && slices.Equal(x.SplitOffsets, y.SplitOffsets) &&
		maps.EqualFunc(x.Lower, y.Lower, bytes.Equal) && maps.EqualFunc(x.Upper, y.Upper, bytes.Equal) &&
		maps.Equal(x.ValueCounts, y.ValueCounts) && maps.Equal(x.NullCounts, y.NullCounts)
}

// skipped says why an engine that goes by the manifest would not find a row, or returns "".
func skipped(f iceberg.File, r rows.Row) string {
	switch target := r.Target.ID; {
	case !rows.MonthOf(r.EventTime).Equal(f.Month):
		return "is filed under another month"
	case r.EventTime.Before(f.MinTime), r.EventTime.After(f.MaxTime), r.LedgerIndex < f.MinIndex, r.LedgerIndex > f.MaxIndex,
		target == "" && f.NullTargets == 0, target != "" && f.MaxTarget != "" && (target < f.MinTarget || target > f.MaxTarget):
		return "is outside the bounds of its file"
	}
	return ""
}

// wasReplaced reports whether the table has moved on to a version that does without a file.
func (c *comparison) wasReplaced(ctx context.Context, f iceberg.File) (bool, error) {
	if moved, err := c.store.Moved(ctx, c.view.Inspection); err != nil || !moved {
		return false, err
	}
	now, err := c.look(ctx)
	return !slices.ContainsFunc(now.months[f.Month], func(listed iceberg.File) bool { return listed.Name == f.Name }), err
}
