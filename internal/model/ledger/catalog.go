package ledger

import (
	"time"

	"golang.org/x/mod/sumdb/tlog"
)

// Catalog says what an instance wrote to the catalogue's lookup tables, from which readers get
// their sentences and the meaning of aliases.
type Catalog struct {
	// Time makes each statement unique, so that a copy of an old one can be told from a return to
	// its catalogue.
	Time time.Time `json:"time"`
	// Tables is the hash of what the instance wrote, and Found of what the tables held before.
	Tables tlog.Hash `json:"tables"`
	Found  tlog.Hash `json:"found"`
}
