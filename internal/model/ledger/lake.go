package ledger

import (
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
)

// LakeForgotten is the action of the order that gives a lake up. The drops before it in the ledger
// say nothing of what a later lake must have.
const LakeForgotten = event.OwnPrefix + "LAKE_FORGOTTEN"

// LakeDrop says that the lake's retention removed its rows with From <= time < To whose batch has a
// statement with an index below Sealed. It is signed first, and the lake removes the rows when it
// takes the statement in.
type LakeDrop struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Sealed is how many statements the lake had taken in when the process checked the month.
	Sealed int64 `json:"sealed"`
	// Time and Holds are as in a Drop.
	Time  time.Time   `json:"time"`
	Holds []uuid.UUID `json:"holds,omitempty"`
}

// Covers reports whether the drop accounts for a row being gone. batchIndex is the index of the
// statement of the event's batch.
func (d *LakeDrop) Covers(batchIndex int64, eventTime time.Time) bool {
	return batchIndex < d.Sealed && !eventTime.Before(d.From) && eventTime.Before(d.To)
}
