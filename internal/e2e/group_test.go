package e2e

import (
	"context"
	"fmt"

	"github.com/auditsink/auditsink/internal/e2e/rig"
)

// awaitMembers waits until the instances are ready and have shared out the input.
func awaitMembers(d *rig.Deployment, instances []*rig.Process, members int) {
	for _, instance := range instances {
		instance.AwaitReady()
	}
	d.Await("the group to settle", func(ctx context.Context) error {
		groups, err := d.Admin.DescribeGroups(ctx, d.Group)
		if g := groups[d.Group]; err == nil && (g.State != "Stable" || len(g.Members) != members) {
			return fmt.Errorf("it is %s with %d members", g.State, len(g.Members))
		}
		return err
	})
}
