package reconcile

import (
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/counts"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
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

func TestAnEditedWordIndexIsFound(t *testing.T) {
	l := ledgertest.New(t)
	l.AddBatch(time.January, 300)
	l.AddBatch(time.February, 3)
	const last = ` WHERE (segment_id, last_key) = (SELECT segment_id, last_key FROM audit.word_postings ORDER BY 2 DESC LIMIT 1)`
	for _, edit := range []string{
		`DELETE FROM audit.word_segments WHERE events = 3`,
		`UPDATE audit.word_segments SET latest = latest - interval '1 second'`,
		`UPDATE audit.word_segments SET events = events - 1`,
		`DELETE FROM audit.word_postings` + last,
		`UPDATE audit.word_postings SET last_key = last_key - 1` + last,
		`UPDATE audit.word_postings SET postings = set_byte(postings, length(postings) - 1, get_byte(postings, length(postings) - 1) # 1)` + last,
		`DELETE FROM audit.word_times WHERE block = 1`,
		`UPDATE audit.events SET message = NULL`, // the index keeps what was erased
	} {
		l.Exec(`DELETE FROM audit.followers`)
		_, err := wordindex.Follower().Step(t.Context(), l.Store)
		if ledgertest.Must(t, err); mismatches(t, l) != "" {
			t.Fatalf("a fresh index: %s", mismatches(t, l))
		}
		l.Exec(edit)
		if got := mismatches(t, l); !strings.Contains(got, "The word index does not match the events of") {
			t.Errorf("after %s: %q", edit, got)
		}
	}
}

func TestACheckThatIsDeniedIsReported(t *testing.T) {
	owner := ledgertest.New(t)
	owner.AddBatch(time.January, 3)
	// pg_monitor is in every cluster, so the test need not make a role and remove it.
	owner.Exec(`GRANT USAGE ON SCHEMA audit TO pg_monitor; GRANT SELECT ON ALL TABLES IN SCHEMA audit TO pg_monitor;
		REVOKE SELECT ON audit.counting FROM pg_monitor`)
	owner.Exec(`DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET role = pg_monitor', current_database()); END $$`)
	store, err := postgres.Open(t.Context(), &config.Settings{Database: config.Database{URL: owner.DB.Config().ConnString()}})
	ledgertest.Must(t, err)
	defer store.Close()
	j := &Job{Store: store, report: new(Report)}
	ledgertest.Must(t, j.checkDerived(t.Context()))
	var out strings.Builder
	if ledgertest.Must(t, j.report.Print(&out)); !strings.Contains(out.String(), "The counts could not be checked") || len(j.report.Unchecked) != 1 {
		t.Errorf("the report is %q", out.String())
	}
}
