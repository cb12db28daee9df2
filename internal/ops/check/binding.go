package check

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkBinding reports what `run` would refuse at start.
func checkBinding(ctx context.Context, s *config.Settings, r *Report) {
	const subject = "installation"
	report, err := inspect(ctx, s)
	switch {
	case err != nil:
		r.add(Unknown, subject, err.Error(), "check again once the other checks pass")
		return
	case len(report.Findings) > 0:
		for _, f := range report.Findings {
			r.add(Failed, subject, string(f.Cause)+": "+f.Problem, f.Fix+". "+binding.WayPast)
		}
	case report.Bound():
		r.add(OK, subject, "the database, the cluster and the settings belong together", "")
	default:
		r.add(OK, subject, "`auditsink run` will bind the database to this cluster and these settings", "")
	}
	if report.Unclaimable {
		r.add(Warning, subject, binding.NoClaims, "create it with one partition and cleanup.policy=compact, and allow Read and Write on it")
	}
	for _, topic := range report.AllowedCompaction() {
		r.add(Warning, subject, "topic "+topic+" is compacted, as an operator has allowed", "give each command a key of its own")
	}
}

func inspect(ctx context.Context, s *config.Settings) (*binding.Report, error) {
	store, err := postgres.Open(ctx, s)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	client, err := connect.Kafka(s.Kafka, kgo.WithContext(ctx))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	return binding.Setup{Settings: s, Store: store, Kafka: client}.Inspect(ctx)
}
