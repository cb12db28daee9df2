package lake

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Verify holds every row of the lake to the ledger, and the ledger to the options' keys, while the lake
// is synced. An error means that it could not finish; the report then holds what it had found.
func Verify(ctx context.Context, s *config.Settings, db *postgres.Store, o verify.Options) (*verify.Report, error) {
	report, _, err := checker{Options: o, db: db, ranges: maxRanges, passEntries: passEntries}.check(ctx, s)
	return report, err
}

// Compare is Verify with no keys: it takes the database's word for the ledger. It also returns how many
// sealed events the lake has yet to take in. A lake that was never synced is only behind.
func Compare(ctx context.Context, s *config.Settings, db *postgres.Store, meter *progress.Meter) (*verify.Report, int64, error) {
	report, pending, err := checker{Options: verify.Options{Meter: meter}, db: db, unsigned: true, ranges: maxRanges, passEntries: passEntries}.check(ctx, s)
	if errors.Is(err, iceberg.ErrNoTable) || errors.Is(err, verify.ErrNothingSigned) {
		err = nil
	}
	return report, pending, err
}

// checker says what to check.
type checker struct {
	verify.Options
	db          *postgres.Store
	store       *iceberg.Lake
	unsigned    bool
	ranges      int64
	passEntries uint64
	// byHint picks the version that the hint names, where the catalogue names another.
	byHint bool
}

// view is one version of the table. It has no files and no position if there is none.
type view struct {
	*iceberg.Inspection
	table    *iceberg.Table
	position Position
	months   map[time.Time][]iceberg.File
}

// look returns the table as it is now. After ErrNoTable the view is an empty one.
func (k checker) look(ctx context.Context) (*view, error) {
	v := &view{Inspection: new(iceberg.Inspection), months: map[time.Time][]iceberg.File{}}
	in, err := k.store.Inspect(ctx)
	if err != nil {
		return v, err
	}
	if v.Inspection = in; len(in.Tables) == 0 {
		return v, nil
	}
	table := in.Tables[0]
	if k.byHint {
		table = in.Tables[len(in.Tables)-1]
	}
	position, err := PositionOf(table)
	if errors.Is(err, iceberg.ErrDamaged) {
		v.Problems = append(v.Problems, err.Error())
		return v, nil
	}
	v.table, v.position = table, position
	for _, f := range table.Files {
		v.months[f.Month] = append(v.months[f.Month], f)
	}
	return v, err
}

func (k checker) check(ctx context.Context, s *config.Settings) (report *verify.Report, pending int64, err error) {
	report = new(verify.Report)
	if k.store, err = iceberg.Open(s, k.db); err != nil {
		return report, 0, err
	}
	first, absent := k.look(ctx)
	if absent != nil && !errors.Is(absent, iceberg.ErrNoTable) {
		return report, 0, absent
	}
	c, err := k.compare(ctx, first, report)
	if errors.Is(err, errRestored) {
		return report, 0, err
	}
	for _, problem := range first.Problems {
		report.Find(nil, "%s", problem)
	}
	if first.Astray != nil && c.follower.Standby {
		err = errors.Join(err, fmt.Errorf("%w, or %w", first.Astray, postgres.ErrStandbyBehind))
	} else if first.Astray != nil {
		report.Find(nil, "%v", first.Astray)
	}
	report.Add(c.report, "")
	report.Notices = append(report.Notices, c.report.Notices...)

	// Engines that go by the hint read other files than those that go by the catalogue.
	if k.byHint = true; err == nil && len(first.Tables) > 1 {
		if report.Problems == 0 {
			report.Notice("the version hint names another version than the catalogue, as after a kill, so both were checked: `auditsink lake sync` mends that")
		}
		var second *view
		if second, err = k.look(ctx); err == nil {
			var other *comparison
			other, err = k.compare(ctx, second, new(verify.Report))
			other.report.Events, other.report.Expired = 0, 0
			report.Add(other.report, "in the version that the hint names, ")
		}
	}
	if err == nil {
		err = absent
	}
	return report, c.follower.Later, err
}

// comparison holds one version of the table to the ledger. It sums the rows, then the ledger's entries,
// and goes back for the ranges of statements whose sums differ.
type comparison struct {
	checker
	// report has the findings about the lake.
	report *verify.Report
	// size is how many statements the lake had taken in at the start. Later rows are left to the next
	// verification. view is the version that is being read, which may be a later one.
	size     int64
	view     *view
	known    *explanations
	sums     *sums
	orders   *verify.Orders
	follower *verify.Follower
	// outOfBounds names the files that have rows which their bounds leave out.
	outOfBounds map[string]bool
}

var errRestored = errors.New("the ledger was resumed after a restore, and the lake has not followed it yet: run `auditsink lake sync`")

// compare writes what it finds of the ledger itself to ofLedger.
func (k checker) compare(ctx context.Context, v *view, ofLedger *verify.Report) (*comparison, error) {
	size := v.position.Size
	c := &comparison{checker: k, report: new(verify.Report), size: size, view: v, known: newExplanations(), sums: newSums(size, k.ranges),
		orders: verify.NewOrders(ofLedger, k.Keys, k.Orders), outOfBounds: map[string]bool{}}
	c.follower = &verify.Follower{Size: size, Orders: c.orders, Unsigned: k.unsigned, Change: c.known.confirm, Batch: c.sumBatch}
	// The table was read first, so the ledger has every amendment that a row shows.
	if err := c.known.readNew(ctx, k.db); err != nil {
		return c, err
	}
	if err := c.sumRows(ctx); err != nil {
		return c, err
	}
	if err := verify.Ledger(ctx, k.db, k.Options, ofLedger, c.follower); err != nil {
		return c, err
	}
	if c.known.hidden || len(c.known.unconfirmed) > 0 {
		ofLedger.Find(nil, "the ledger's statements changed while the lake was read")
	}
	if ofLedger.Problems > 0 {
		c.report.Notice("the lake's rows were not compared with the ledger, which has findings of its own")
		return c, nil
	}
	if follows, err := c.checkPosition(v); err != nil || !follows {
		return c, err
	}
	if err := c.checkLag(ctx); err != nil {
		return c, err
	}
	return c, c.compareRanges(ctx)
}

func (c *comparison) sumBatch(index, batchID int64, entries ledger.Entries) {
	into := &c.sums.ledger[c.sums.rangeOf(index)]
	for i := range entries {
		if at := entries[i].EventTime(); c.wantsTime(at) {
			into.add(c.sums.hash(index, &entries[i]), c.known.mayLack(index, batchID, at))
		}
	}
}

// checkPosition reports whether the lake has followed this ledger.
func (c *comparison) checkPosition(first *view) (bool, error) {
	f, at := c.follower, first.position
	era := 0
	if len(at.Eras) > 0 {
		era = at.Eras[len(at.Eras)-1].Number
	}
	switch {
	case first.table == nil:
		return len(first.Problems) == 0 && first.Astray == nil, nil
	case f.Sealed > 0 && first.table.LedgerID != f.LedgerID:
		c.report.Find(nil, "the lake has the events of ledger %s, and this is ledger %s", first.table.LedgerID, f.LedgerID)
	case at.Root == f.Root && c.view.position.Size <= f.Sealed && at.Size <= f.Sealed:
		return true, nil
	case slices.ContainsFunc(c.known.resumes, func(r *ledger.Resume) bool { return r.Era > era && r.Kept < at.Size }):
		return false, errRestored
	case f.Standby && c.view.position.Size > f.Sealed:
		return false, fmt.Errorf("the lake has more than the ledger: %w", postgres.ErrStandbyBehind)
	default:
		c.report.Find(nil, "the lake has taken in %d statements that are not the start of the ledger, which has %d: its position was changed, "+
			"or the database was rolled back. After a restore, run `auditsink ledger resume` and `auditsink lake sync`", at.Size, f.Sealed)
	}
	return false, nil
}

// checkLag says how far the lake is behind. That is tampering only if a drop has found it further on.
func (c *comparison) checkLag(ctx context.Context) error {
	if had := c.known.reached(); had > c.size {
		// The drop may have come since the table was read.
		now, err := c.look(ctx)
		if err != nil && !errors.Is(err, iceberg.ErrNoTable) {
			return err
		}
		if had > now.position.Size {
			c.report.Find(nil, "the lake has taken in %d statements, and a signed drop says that it had %d: it was rolled back, emptied or replaced", now.position.Size, had)
		}
	}
	if events, amends := c.follower.Later, c.known.pending(c.size); events > 0 || amends > 0 {
		c.report.Notice("the lake is %d statements behind the ledger, with %d events and %d redactions, corrections or voidings: `auditsink lake sync` brings it up to date",
			c.follower.Sealed-c.size, events, amends)
	}
	if at := c.known.forgottenAt; at >= 0 {
		c.report.Notice("the order in statement %d gave up an earlier lake, so this one need not have what only that one had", at)
	}
	return nil
}
