package lake

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// placed is a statement with its index in the ledger.
type placed[T any] struct {
	index int64
	says  *T
}

// explanations are the sealed statements that say why the lake differs from what the batches stored.
// The rows are read before the ledger is verified, so these are read unverified, and confirmed then.
type explanations struct {
	// size is how much of the ledger has been read.
	size   int64
	amends map[uuid.UUID][]placed[ledger.Amend]
	// drops and lakeDrops are by month, as both remove whole months.
	drops     map[time.Time][]placed[ledger.Drop]
	lakeDrops map[time.Time][]placed[ledger.LakeDrop]
	resumes   []*ledger.Resume
	// forgottenAt is the index of the last order that gave a lake up, or -1.
	forgottenAt int64

	unconfirmed map[int64]tlog.Hash
	// hidden is set if the verified ledger has a statement that was not read as it is.
	hidden bool
}

func newExplanations() *explanations {
	return &explanations{amends: map[uuid.UUID][]placed[ledger.Amend]{}, drops: map[time.Time][]placed[ledger.Drop]{},
		lakeDrops: map[time.Time][]placed[ledger.LakeDrop]{}, unconfirmed: map[int64]tlog.Hash{}, forgottenAt: -1}
}

// readNew reads what was sealed since the last call.
func (x *explanations) readNew(ctx context.Context, db *postgres.Store) error {
	return db.View(ctx, "read the ledger's amendments and drops", func(tx pgx.Tx) error {
		var index, size int64
		var text string
		found, _ := tx.Query(ctx, `SELECT seq, coalesce(statement, '') FROM audit.ledger WHERE batch_id IS NULL AND seq >= $1 ORDER BY seq`, x.size)
		if _, err := pgx.ForEachRow(found, []any{&index, &text}, func() error {
			x.add(index, text)
			return nil
		}); err != nil {
			return err
		}
		err := tx.QueryRow(ctx, `SELECT coalesce(max(seq) + 1, 0) FROM audit.ledger`).Scan(&size)
		x.size = max(x.size, size, index)
		return err
	})
}

func (x *explanations) add(index int64, text string) {
	if _, again := x.unconfirmed[index]; again {
		x.hidden = true
	}
	x.unconfirmed[index] = tlog.RecordHash([]byte(text))
	s, err := ledger.ParseStatement(text)
	switch {
	case err != nil: // the ledger's verification reports it
	case s.Amend != nil:
		earlier := x.amends[s.Amend.Event]
		if !slices.ContainsFunc(earlier, func(a placed[ledger.Amend]) bool { return a.says.By == s.Amend.By }) {
			x.amends[s.Amend.Event] = append(earlier, placed[ledger.Amend]{index, s.Amend})
		}
	case s.Drop != nil:
		month := rows.MonthOf(s.Drop.From)
		x.drops[month] = append(x.drops[month], placed[ledger.Drop]{index, s.Drop})
	case s.LakeDrop != nil:
		month := rows.MonthOf(s.LakeDrop.From)
		x.lakeDrops[month] = append(x.lakeDrops[month], placed[ledger.LakeDrop]{index, s.LakeDrop})
	case s.Resume != nil:
		x.resumes = append(x.resumes, s.Resume)
	case s.Order != nil:
		if summary, err := s.Order.Open(); err == nil && summary.Action == ledger.LakeForgotten {
			x.forgottenAt = index
		}
	}
}

// confirm takes in a statement of the verified ledger.
func (x *explanations) confirm(index int64, text string) {
	if x.unconfirmed[index] == tlog.RecordHash([]byte(text)) {
		delete(x.unconfirmed, index)
	} else if index < x.size {
		x.hidden = true
	}
}

// had returns how many statements a drop says that this lake had taken in.
func (x *explanations) had(d placed[ledger.Drop]) int64 {
	if d.index < x.forgottenAt {
		return 0
	}
	return d.says.Lake
}

// reached returns the most statements that a drop says that this lake had taken in.
func (x *explanations) reached() (size int64) {
	for _, drops := range x.drops {
		for _, d := range drops {
			size = max(size, x.had(d))
		}
	}
	return size
}

// dropOf returns the drop that removed an event from Postgres. index is that of the event's batch.
func (x *explanations) dropOf(index, batchID int64, at time.Time) (placed[ledger.Drop], bool) {
	for _, d := range x.drops[rows.MonthOf(at)] {
		if d.says.Follows(d.index, index) && d.says.Covers(batchID, at) {
			return d, true
		}
	}
	return placed[ledger.Drop]{}, false
}

// lakeDropOf returns the index of the statement by which the lake's retention removes an event.
func (x *explanations) lakeDropOf(index int64, at time.Time) (int64, bool) {
	for _, d := range x.lakeDrops[rows.MonthOf(at)] {
		if index < d.index && d.says.Covers(index, at) {
			return d.index, true
		}
	}
	return 0, false
}

// mayLack reports whether the lake need not have an event: its own retention removes it, or Postgres
// dropped it before the lake or the archive was known to have it.
func (x *explanations) mayLack(index, batchID int64, at time.Time) bool {
	if _, found := x.lakeDropOf(index, at); found {
		return true
	}
	d, found := x.dropOf(index, batchID, at)
	return found && index >= x.had(d) && index >= d.says.Archived
}

// checkMarks says what is wrong with an event's redactions, corrections and voiding, in a lake that has
// taken in size statements. The row may show later amendments too. A correction is only ever in the
// event itself, so a lake that was made after the drop may have a null in its place.
func (x *explanations) checkMarks(e *event.Event, index, size int64) (problem string, lacksCorrection bool) {
	var all ledger.Amendments
	due := 0
	for _, a := range x.amends[e.ID] {
		if all = append(all, a.says); a.index < size {
			due++
		}
	}
	if !all.Authorise(e) {
		return "was changed in the lake under cover of a redaction or a voiding that the ledger does not have", false
	}
	for n := due; n <= len(all); n++ {
		if all[:n].Applied(e) {
			return "", false
		}
	}
	if d, dropped := x.dropOf(index, e.BatchID, e.EventTime); dropped && x.had(d) == 0 && !all[:due].Erase(e) {
		return "", true
	}
	return "was changed back in the lake after it was redacted, corrected or voided", false
}

// pending counts the amendments that a lake of size statements has not taken in.
func (x *explanations) pending(size int64) (n int) {
	for _, amends := range x.amends {
		for _, a := range amends {
			if a.index >= size {
				n++
			}
		}
	}
	return n
}
