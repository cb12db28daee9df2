package check

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/retention"
	"github.com/auditsink/auditsink/internal/ops/alerts"
	"github.com/auditsink/auditsink/internal/ops/notify"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkJobs builds the background jobs as run does, so that both refuse the
// same settings. It starts none, so they need no connections. Witnesses are asked, as
// that changes nothing.
func checkJobs(ctx context.Context, s *config.Settings, r *Report) {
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
	jobs, err = witness.Jobs(s, store, m)
	note("witnesses", "docs/witnesses.md", "the settings are usable", len(jobs) > 0, err)
	if len(jobs) > 0 {
		askWitnesses(ctx, s, r)
	}
	jobs, err = archive.Jobs(s, store, m)
	note("archive", "docs/archives.md", "the settings are usable; the store was not tried", len(jobs) > 0, err)
	jobs, err = retention.Jobs(s, store, nil, m)
	note("retention", "docs/archives.md", "the settings are usable; the rights to remove were not tried", len(jobs) > 0, err)
	checkAlertRules(s, r)
	checkWebhooks(s, r)
}

func checkAlertRules(s *config.Settings, r *Report) {
	if len(s.Alerts.Rules) == 0 {
		return
	}
	set, err := alerts.Load(s)
	if err != nil {
		r.add(Failed, "alert rules", err.Error(), "correct the file or --alert-rules, as docs/alerts.md describes them")
		return
	}
	r.add(OK, "alert rules", fmt.Sprintf("%s, rules: %d", strings.Join(s.Alerts.Rules, ", "), len(set.Rules)), "")
	for _, warning := range set.Warnings {
		r.add(Warning, "alert rules", warning, "see that --catalog has the names that the rule uses")
	}
}

// checkWebhooks sends nothing, since a receiver would take any request for an alert.
func checkWebhooks(s *config.Settings, r *Report) {
	receivers, err := notify.Configured(s.Webhooks)
	if err != nil {
		r.add(Failed, "webhooks", err.Error(), "correct the settings, as docs/webhooks.md describes them")
	}
	for _, receiver := range receivers {
		if subject := "webhook " + receiver.Name; receiver.InTheClear() {
			r.add(Warning, subject, "its URL and its alerts cross the network unencrypted", "give it a URL that starts with https://")
		} else {
			r.add(OK, subject, "the settings are usable, with format "+receiver.Format+"; nothing was sent", "")
		}
	}
}

func askWitnesses(ctx context.Context, s *config.Settings, r *Report) {
	var answers []witness.Answer
	store, err := postgres.Open(ctx, s)
	if err == nil {
		defer store.Close()
		answers, err = witness.AskConfigured(ctx, s, store)
	}
	if err != nil {
		r.add(Warning, "witnesses", "none was asked: "+err.Error(), "check again once `auditsink run` has signed a checkpoint")
	}
	for _, a := range answers {
		switch subject := "witness " + a.Witness.Name(); {
		case a.Err == nil:
			r.add(OK, subject, fmt.Sprintf("it has cosigned %d statements of %s", a.Newest.Size, a.Newest.Origin()), "")
		case errors.Is(a.Err, witness.ErrNothingCosigned):
			r.add(OK, subject, "it knows the ledger, and has cosigned nothing yet", "")
		case errors.Is(a.Err, witness.ErrFork):
			r.add(Failed, subject, a.Err.Error(), "run `auditsink verify --trust FILE`, and see docs/runbook.md#auditsinkwitnessforked")
		default:
			r.add(Warning, subject, a.Err.Error(), "ask its operator; nothing waits for it, but `auditsink verify --trust` needs a quorum")
		}
	}
}
