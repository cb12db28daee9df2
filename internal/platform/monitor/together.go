package monitor

import (
	"context"

	"github.com/sourcegraph/conc/pool"
)

// Together runs the jobs until all have returned. The first to fail or to
// panic ends the others, so that none dies unseen.
func Together(ctx context.Context, jobs ...func(context.Context) error) error {
	group := pool.New().WithContext(ctx).WithCancelOnError().WithFirstError()
	for _, job := range jobs {
		group.Go(job)
	}
	return group.Wait()
}
