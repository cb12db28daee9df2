package binding

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// Decision is an operator's word that the findings are meant.
type Decision struct {
	By     event.Actor
	Reason string
	Start  Start
}

// Rebind binds the installation as the settings describe it, records each finding as
// an audit event, and reports that on out. Without a reason it changes nothing: it
// lists the findings, and fails if there are any.
func (s Setup) Rebind(ctx context.Context, d Decision, out io.Writer) error {
	r, err := s.Inspect(ctx)
	if err != nil {
		return err
	}
	if len(r.Findings) == 0 {
		_, _ = fmt.Fprintln(out, "The database, the cluster and the settings belong together: there is nothing to rebind.")
		return nil
	}
	if strings.TrimSpace(d.Reason) == "" {
		for _, f := range r.Findings {
			_, _ = fmt.Fprintln(out, f)
		}
		return errors.New("nothing was changed: to accept all of this, add --reason TEXT")
	}
	if err := s.checkNothingIsCutOff(ctx, r); err != nil {
		return err
	}
	if !r.has(Cluster) && (d.Start.Where != "" || len(d.Start.At) > 0) {
		return errors.New("nothing was changed: --start and --start-at are for a move to another cluster, and this is none")
	}
	if err := s.Store.SetUpSchema(ctx, s.Settings.Database.Migrate); err != nil {
		return err
	}
	var starts []position.Position
	if r.has(Cluster) {
		if starts, err = s.startingPositions(ctx, d.Start); err != nil {
			return err
		}
	}
	database, err := s.Store.Installation(ctx)
	if err != nil {
		return err
	}
	records := make([]*schemas.AuditEventV1, len(r.Findings))
	for i, f := range r.Findings {
		detail := map[string]string{"reason": d.Reason, "cause": string(f.Cause), "finding": f.Problem}
		if f.Cause == Cluster {
			detail["startAt"] = formatStarts(starts)
		}
		records[i] = event.Own(d.By, "REBOUND", "LEDGER", database.Ledger.String(), detail)
		records[i].Severity = "critical"
	}
	b := postgres.Binding{Cluster: r.cluster, Names: s.names(), CompactedInputs: r.compacted, Keyless: r.has(Key) || r.Bound() && r.database.Binding.Keyless}
	if err := s.Store.Rebind(ctx, b, starts, records); err != nil {
		return err
	}
	// A crash here leaves another installation's claim standing, and `run` refused until
	// this is run again. The other order could take its names without a record.
	if _, err := s.claim(ctx, database.Ledger, true); err != nil && !errors.Is(err, errNoClaims) {
		return err
	}
	for i, f := range r.Findings {
		_, _ = fmt.Fprintf(out, "Accepted, as event %s: %s.\n", records[i].EventID, f.Problem)
	}
	if len(starts) > 0 {
		_, _ = fmt.Fprintf(out, "Reading starts at %s\n", formatStarts(starts))
	}
	return nil
}

// checkNothingIsCutOff refuses what no reason can make right: sharing a group with
// running instances of another database, and leaving requests behind on an internal topic.
func (s Setup) checkNothingIsCutOff(ctx context.Context, r *Report) error {
	if slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Cause == Group && f.taken }) {
		if members, err := s.countMembers(ctx); err != nil {
			return err
		} else if members > 0 {
			return fmt.Errorf("nothing was changed: group %s has %d members, which would take a share of the commands. Stop them first", s.Settings.Kafka.Group, members)
		}
	}
	if !r.Bound() || r.has(Cluster) {
		return nil
	}
	old := r.database.Binding.Names["internal-topic"]
	if old == s.Settings.Topics.Internal {
		return nil
	}
	// A topic that is gone, or that we may no longer read, cannot be drained either.
	if _, existing, _ := s.describe(ctx, old); len(existing) == 0 {
		return nil
	}
	snapshot, err := position.Take(ctx, s.admin(), s.Store, r.database.Binding.Names["group"], []string{old})
	if err != nil {
		return err
	}
	for _, p := range snapshot.Partitions {
		if p.Next < p.End {
			return fmt.Errorf("nothing was changed: requests wait on topic %s. Run with the old settings until `auditsink status` shows no lag, "+
				"or keep that topic with --internal-topic=%[1]s", old)
		}
	}
	return nil
}

// startingPositions returns where each partition of a new cluster is read from.
func (s Setup) startingPositions(ctx context.Context, start Start) ([]position.Position, error) {
	if err := topics.Ensure(ctx, s.admin(), s.Settings.Topics); err != nil {
		return nil, err
	}
	var snapshot *position.Snapshot
	err := whileLeaderless(ctx, func() (err error) {
		snapshot, err = position.Take(ctx, s.admin(), s.Store, s.Settings.Kafka.Group, s.Settings.Topics.Inputs())
		return err
	})
	if err != nil {
		return nil, err
	}
	starts, err := start.positions(snapshot, s.Settings.Topics.Internal)
	if err != nil {
		return nil, fmt.Errorf("nothing was rebound: %w", err)
	}
	return starts, nil
}
