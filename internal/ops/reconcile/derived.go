package reconcile

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/counts"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

// derived are the checks of the tables that readers take in place of the events. An edit of one
// could hide an event from a search. Each check describes what differs, in one snapshot.
var derived = []struct {
	name  string
	check func(context.Context, pgx.Tx) ([]string, error)
}{{"The counts", checkCounts}, {"The word index", checkWordIndex}}

func (j *Job) checkDerived(ctx context.Context) error {
	for _, d := range derived {
		var mismatches []string
		err := j.Store.View(ctx, "compare the derived tables with the events", func(tx pgx.Tx) (err error) {
			mismatches, err = d.check(ctx, tx)
			return err
		})
		// A role that was given its rights by hand may lack those on newer tables, and its searches then do without them.
		if postgres.IsDenied(err) {
			j.report.Unchecked = append(j.report.Unchecked, fmt.Sprintf("%s could not be checked, for a right that this role lacks: %v", d.name, err))
		} else if err != nil {
			return err
		}
		j.report.Derived = append(j.report.Derived, mismatches...)
	}
	return nil
}

func checkCounts(ctx context.Context, tx pgx.Tx) (mismatches []string, err error) {
	wrong, err := counts.Check(ctx, tx)
	for _, month := range wrong {
		mismatches = append(mismatches, fmt.Sprintf("audit.counts does not match the events of %s, so histograms and searches by kind may be wrong. "+
			"Delete the row of audit.counting, and an instance counts them again.", month.Format("2006-01")))
	}
	return mismatches, err
}

func checkWordIndex(ctx context.Context, tx pgx.Tx) (mismatches []string, err error) {
	wrong, err := wordindex.Check(ctx, tx)
	for _, month := range wrong {
		mismatches = append(mismatches, fmt.Sprintf("The word index does not match the events of %s, so a search for a word may miss some: %s.",
			month.Format("2006-01"), wordindex.Rebuild))
	}
	return mismatches, err
}
