package reconcile

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

// LakeReport is the result of comparing the lake's rows with the ledger.
type LakeReport struct {
	// Events are in the lake once and unchanged. Pending ones are sealed, and not synced yet.
	Events  int64 `json:"events"`
	Pending int64 `json:"pendingEvents"`
	// Problems counts all findings, of which Findings lists the first.
	Problems int64            `json:"problems"`
	Findings []verify.Finding `json:"findings"`
	// Error is why the comparison was not finished.
	Error string `json:"error,omitempty"`
}

func (j *Job) checkLake(ctx context.Context, selection Selection) error {
	if j.Settings.Lake.URL == "" {
		var url string
		err := j.Store.View(ctx, "look for a lake", func(tx pgx.Tx) (err error) {
			url, err = iceberg.Where(ctx, tx)
			return err
		})
		if url != "" {
			j.report.Unchecked = append(j.report.Unchecked, fmt.Sprintf("The lake at %q was not checked: set --lake-url (AUDITSINK_LAKE_URL).", url))
		}
		// A role that was given its rights by hand may lack those on the catalogue.
		if postgres.IsDenied(err) {
			return nil
		}
		return err
	}
	if selection != (Selection{}) {
		j.report.Unchecked = append(j.report.Unchecked, "The lake was not checked: it is compared only in a run with no range.")
		return nil
	}
	found, pending, err := lake.Compare(ctx, j.Settings, j.Store, j.Meter)
	j.report.Lake = &LakeReport{Events: found.Events, Pending: pending, Problems: found.Problems,
		Findings: append([]verify.Finding{}, found.Findings[:min(len(found.Findings), j.Limit)]...)}
	if err != nil {
		j.report.Lake.Error = err.Error()
	}
	return ctx.Err()
}

func (r *LakeReport) print(out *strings.Builder) {
	if r == nil {
		return
	}
	for _, f := range r.Findings {
		fmt.Fprintln(out, "Lake:", terminal.Printable(f.Problem))
	}
	if more := r.Problems - int64(len(r.Findings)); more > 0 {
		fmt.Fprintln(out, more, "more problems were found in the lake.")
	}
	if r.Problems == 0 && r.Error == "" {
		fmt.Fprintf(out, "The lake holds %d events, each exactly once.\n", r.Events)
	}
	if r.Pending > 0 {
		fmt.Fprintln(out, r.Pending, "sealed events are not in the lake yet.")
	}
}
