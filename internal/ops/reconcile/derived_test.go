package reconcile

import (
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/sink/counts"
)

// mismatches returns what the checks of the derived tables say of a log.
func mismatches(t *testing.T, l *ledgertest.Log) string {
	t.Helper()
	j := &Job{Store: l.Store, report: new(Report)}
	ledgertest.Must(t, j.checkDerived(t.Context()))
	return strings.Join(j.report.Derived, "\n")
}

func TestEditedCountsAreFound(t *testing.T) {
	l := ledgertest.New(t)
	l.AddBatch(time.January, 3)
	l.AddBatch(time.February, 3)
	recount := func() {
		l.Exec(`DELETE FROM audit.counting`)
		for more := true; more; {
			var err error
			more, err = counts.Step(t.Context(), l.Store)
			ledgertest.Must(t, err)
		}
		if got := mismatches(t, l); got != "" {
			t.Fatalf("fresh counts: %s", got)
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
		l.Exec(edit)
		if got := mismatches(t, l); !strings.Contains(got, "audit.counts does not match the events of") {
			t.Errorf("after %s: %q", edit, got)
		}
	}
}
