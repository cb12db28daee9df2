// Package redact removes or corrects values in stored events, and voids events.
//
// It does not change the events itself. It works out an order for each event and
// dead letter, and queues all the orders in one transaction. A running instance
// then applies each order together with the own event that records it. Last come the
// places that the command erases itself, such as the archive. Run goes through these
// steps, and places.go lists every place that can hold a value.
package redact

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Options say how Run handles a request.
type Options struct {
	// DryRun stops after planning, and changes nothing.
	DryRun bool
	// StallTimeout is how long to wait while the running instances make no progress.
	StallTimeout time.Duration
	// FilterWarning, if set, is called with what the filter means, just before the events are
	// searched. It returns a sentence about events that the filter cannot match, or "" if there
	// are none.
	FilterWarning func(*filter.Selection) (string, error)
}

// Result is what a request changed, or would change in a dry run.
type Result struct {
	DryRun bool `json:"dryRun"`
	// Plan is nil in the result of Resume.
	*Plan
	// OutOfReach describes the places that may still hold a removed value.
	OutOfReach []string `json:"outOfReach"`
	// Warnings say where the request did less than it was probably meant to.
	Warnings []string `json:"-"`
}

// Run plans a request that has passed Check, queues its orders, and waits until
// Postgres, the events topic and the archive reflect them. It is safe to run
// again after a crash, because what was already changed gets no new order.
func Run(ctx context.Context, s *config.Settings, store *postgres.Store, request *Request, options Options) (*Result, error) {
	err := checkRole(ctx, store)
	if err == nil && !options.DryRun {
		err = awaitEarlierOrders(ctx, store, options.StallTimeout)
	}
	var vocabulary *filter.Vocabulary
	if err == nil {
		vocabulary, err = store.Vocabulary(ctx, &request.Filter)
	}
	if err == nil {
		request, err = request.resolved(vocabulary)
	}
	var warning string
	if err == nil && options.FilterWarning != nil {
		warning, err = options.FilterWarning(request.selection)
	}
	if err != nil {
		return nil, err
	}
	survey, err := newSurvey(s, store)
	if err != nil {
		return nil, err
	}
	defer survey.close()
	archives := survey.archives
	plan, err := newPlan(ctx, store, request, archives.searchDropped(request.selection), survey.searchLake(request))
	if _, ambiguous := errors.AsType[*filter.Error](err); ambiguous {
		return nil, err
	} else if err != nil {
		// An event that was not found may be in a file that could not be searched.
		return nil, errors.Join(errors.New(strings.Join(append([]string{err.Error()}, archives.outOfReach()...), "; ")), survey.lakeUnsearched)
	}
	if survey.lakeUnsearched != nil {
		plan.UnsearchedLake = survey.lakeUnsearched.Error()
	}
	survey.plan, survey.stallTimeout = plan, options.StallTimeout
	if !options.DryRun {
		if err := plan.recordOmissions(ctx, store, archives.unsearched); err != nil {
			return nil, err
		}
		if err := plan.carryOut(ctx, store, options.StallTimeout); err != nil {
			return nil, plan.withCaveats(err)
		}
		if request.Void {
			err = errors.Join(survey.rewriteFiles(ctx), survey.awaitSealedForLake(ctx))
		} else {
			err = survey.erase(ctx)
		}
		if err != nil {
			return nil, err
		}
	}
	result := &Result{DryRun: options.DryRun, Plan: plan, Warnings: plan.warnings()}
	if warning != "" {
		result.OutOfReach = []string{warning}
	}
	if request.Void {
		result.OutOfReach = slices.Concat(result.OutOfReach, archives.outOfReach(), survey.unsyncedLake(ctx))
	} else {
		result.OutOfReach = append(result.OutOfReach, survey.remainders(ctx)...)
	}
	return result, nil
}

// Resume queues no new order. It waits for the earlier ones, and then erases
// what they have left, such as an archive file that was replaced by an older copy.
func Resume(ctx context.Context, s *config.Settings, store *postgres.Store, stallTimeout time.Duration) (*Result, error) {
	if err := checkRole(ctx, store); err != nil {
		return nil, err
	}
	survey, err := newSurvey(s, store)
	if err != nil {
		return nil, err
	}
	defer survey.close()
	survey.stallTimeout = stallTimeout
	if err := awaitEarlierOrders(ctx, store, stallTimeout); err != nil {
		return nil, err
	}
	if err := survey.erase(ctx); err != nil {
		return nil, err
	}
	return &Result{OutOfReach: survey.remainders(ctx)}, nil
}
