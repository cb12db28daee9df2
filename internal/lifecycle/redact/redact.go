// Package redact removes or corrects values in stored events, and voids events.
//
// It does not change the events itself. It works out an order for each event and
// dead letter, and queues all the orders in one transaction. A running instance
// then applies each order together with the own event that records it. Last, the
// archive files that hold the events are rewritten. Run goes through these steps.
package redact

import (
	"context"
	"errors"
	"fmt"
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
	archives, err := openArchives(s.Archive, store)
	if err != nil {
		return nil, err
	}
	plan, err := newPlan(ctx, store, request, archives.searchDropped(request.selection))
	if _, ambiguous := errors.AsType[*filter.Error](err); ambiguous {
		return nil, err
	} else if err != nil {
		// An event that was not found may be in a file that could not be searched.
		return nil, errors.New(strings.Join(append([]string{err.Error()}, archives.outOfReach()...), "; "))
	}
	places := plan.outOfReach(ctx, s)
	if warning != "" {
		places = append([]string{warning}, places...)
	}
	if !options.DryRun {
		if err := plan.queue(ctx, store, options.StallTimeout); err != nil {
			return nil, err
		}
		// A crash from here on leaves the orders queued, and the instances apply them anyway.
		if err := plan.awaitApplied(ctx, store, options.StallTimeout); err != nil {
			return nil, fmt.Errorf("%d orders are queued, and will be carried out; run this again to see it through: %w", len(plan.Steps), err)
		}
		if err := archives.rewrite(ctx, options.StallTimeout, false); err != nil {
			return nil, fmt.Errorf("all is done but the archive; run `auditsink redact --resume`: %w", err)
		}
	}
	return &Result{DryRun: options.DryRun, Plan: plan, OutOfReach: append(archives.outOfReach(), places...), Warnings: plan.warnings()}, nil
}

// Resume queues no new order. It waits for the earlier ones, and then rewrites
// each archive file that does not reflect them or was replaced by an older copy.
func Resume(ctx context.Context, s *config.Settings, store *postgres.Store, stallTimeout time.Duration) (*Result, error) {
	archives, err := openArchives(s.Archive, store)
	if err = errors.Join(err, checkRole(ctx, store)); err != nil {
		return nil, err
	}
	if err := awaitEarlierOrders(ctx, store, stallTimeout); err != nil {
		return nil, err
	}
	if err := archives.rewrite(ctx, stallTimeout, true); err != nil {
		return nil, err
	}
	return &Result{OutOfReach: archives.outOfReach()}, nil
}
