package verify

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/sink/counts"
)

func TestEditedCountsAreFound(t *testing.T) {
	f := newFixture(t)
	recount := func() {
		f.Exec(`DELETE FROM audit.counting`)
		for more := true; more; {
			var err error
			more, err = counts.Step(t.Context(), f.Store)
			ledgertest.Must(t, err)
		}
	}
	for _, edit := range []string{
		`UPDATE audit.counts SET events[1] = 0 WHERE level = 1`,
		`UPDATE audit.counts SET latest[1] = latest[1] - interval '1 second' WHERE level = 0`,
		`UPDATE audit.counts SET kinds = kinds || 7 WHERE level = 3`,
		`DELETE FROM audit.counts WHERE level = 2`,
		`INSERT INTO audit.counts SELECT level, since - interval '5 years', kinds, events, earliest, latest FROM audit.counts`,
		`UPDATE audit.count_kinds SET action = 'OTHER'`,
		`INSERT INTO audit.uncounted SELECT batch_id, events FROM audit.batches`,
	} {
		recount()
		f.Exec(edit)
		f.wantTampered("audit.counts does not match the events of")
	}
	recount()
	f.wantIntact("")
}
