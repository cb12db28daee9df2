package check

import (
	"context"
	"log/slog"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkJobs builds the background jobs as run does, so that both refuse the
// same settings. It starts none, so they need no connections.
func checkJobs(_ context.Context, s *config.Settings, r *Report) {
	store, m := new(postgres.Store), monitor.New(slog.New(slog.DiscardHandler))
	note := func(subject, page, good string, on bool, err error) {
		if err != nil {
			r.add(Failed, subject, err.Error(), "correct the settings, as "+page+" describes them")
		} else if on {
			r.add(OK, subject, good, "")
		}
	}
	jobs, err := stamp.Jobs(s, store, m)
	note("time stamps", "docs/time-stamps.md", "the settings are usable; no authority was asked", len(jobs) > 0, err)
	jobs, err = archive.Jobs(s, store, m)
	note("archive", "docs/archives.md", "the settings are usable; the store was not tried", len(jobs) > 0, err)
	jobs, err = retention.Jobs(s, store, nil, m)
	note("retention", "docs/archives.md", "the settings are usable; the rights to remove were not tried", len(jobs) > 0, err)
}
