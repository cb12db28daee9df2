package verify

import (
	"context"
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// audit.event_ids must have one row for each entry of the ledger, and no other. Without its row an
// event cannot be found by id, and can be stored again. With a planted row it is never stored.

// timedID is what an entry and a row of audit.event_ids have in common.
type timedID struct {
	id     uuid.UUID
	micros int64
}

func idOf(e *ledger.Entry) timedID { return timedID{e.EventID(), e.EventTime().UnixMicro()} }

// maxIDsCompared bounds the memory that naming the differences takes.
const maxIDsCompared = 200_000

// idSums compares the two sets in fixed memory, and with no look-up for each event. Each id falls
// in a bucket. An entry adds its hash to the bucket and a row subtracts it, so all sums end at zero.
// The seed is new for each run, so that no two edits can be chosen to cancel out.
type idSums struct {
	seed    maphash.Seed
	buckets [1 << 16]struct{ sum, size atomic.Int64 }
}

func newIDSums() *idSums { return &idSums{seed: maphash.MakeSeed()} }

func (s *idSums) bucketOf(id uuid.UUID) uint16 { return uint16(maphash.Bytes(s.seed, id[:])) }

func (s *idSums) add(t timedID, sign int64) {
	b := &s.buckets[s.bucketOf(t.id)]
	b.sum.Add(sign * int64(maphash.Comparable(s.seed, t)))
	b.size.Add(1)
}

func (r *verification) eachStoredID(ctx context.Context, tx pgx.Tx, fn func(timedID)) error {
	from, to := r.bounds()
	rows, _ := tx.Query(ctx, `SELECT event_id, event_time FROM audit.event_ids WHERE `+timeInRange, from, to)
	var id pgtype.UUID
	var at pgtype.Timestamptz
	_, err := pgx.ForEachRow(rows, []any{&id, &at}, func() error {
		fn(timedID{id.Bytes, at.Time.UnixMicro()})
		return nil
	})
	return err
}

func (r *verification) subtractStoredIDs(ctx context.Context, tx pgx.Tx) error {
	return r.eachStoredID(ctx, tx, func(t timedID) { r.ids.add(t, -1) })
}

// checkIDs names the events in the buckets that did not come to zero. Only then does it read the
// entries and the rows a second time.
func (r *verification) checkIDs(ctx context.Context, tx pgx.Tx) error {
	wanted := map[uint16]bool{}
	var size, skipped int64
	for i := range r.ids.buckets {
		switch b := &r.ids.buckets[i]; {
		case b.sum.Load() == 0:
		case size < maxIDsCompared:
			wanted[uint16(i)], size = true, size+b.size.Load()
		default:
			skipped++
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	problems := r.report.Problems
	inLedger, inTable := map[uuid.UUID][]int64{}, map[uuid.UUID][]int64{}
	keep := func(times map[uuid.UUID][]int64, t timedID) {
		if wanted[r.ids.bucketOf(t.id)] {
			times[t.id] = append(times[t.id], t.micros)
		}
	}
	if err := r.eachStoredID(ctx, tx, func(t timedID) { keep(inTable, t) }); err != nil {
		return err
	}
	var raw []byte
	rows, _ := tx.Query(ctx, `SELECT entries FROM audit.batches b WHERE `+batchIsStated)
	if _, err := pgx.ForEachRow(rows, []any{&raw}, func() error {
		entries, err := ledger.ParseEntries(raw)
		for i := range entries {
			if r.inRange(entries[i].EventTime()) {
				keep(inLedger, idOf(&entries[i]))
			}
		}
		return err
	}); err != nil {
		return err
	}

	for id, times := range inLedger {
		switch rows := inTable[id]; {
		case len(times) > 1:
			r.report.AddEventFinding(id, "was stored %d times: its row of audit.event_ids had been removed", len(times))
		case len(rows) != 1 || rows[0] != times[0]:
			r.report.AddEventFinding(id, "of %s is missing from audit.event_ids, or is there with another time: it cannot be found by its id",
				time.UnixMicro(times[0]).UTC().Format(time.RFC3339Nano))
		}
		delete(inTable, id)
	}
	for id := range inTable {
		r.report.AddEventFinding(id, "is in audit.event_ids and not in the ledger: it was removed with its batch, or the row was planted to keep it out")
	}
	if skipped > 0 || r.report.Problems == problems {
		r.report.Find(nil, "audit.event_ids differs from the ledger in more rows than are named")
	}
	return nil
}
