package e2e

import (
	"context"
	"fmt"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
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

func awaitMetric(d *rig.Deployment, instance *rig.Process, name string, want float64) {
	d.Await(name, func(context.Context) error {
		if got := instance.Metric(name); got != want {
			return fmt.Errorf("it is %v, want %v", got, want)
		}
		return nil
	})
}

// hold runs sql in a transaction, and keeps its locks until release.
func hold(t *testing.T, d *rig.Deployment, sql string) (release func()) {
	t.Helper()
	tx, err := d.DB.Begin(t.Context())
	d.Must(err)
	release = func() { _ = tx.Rollback(context.Background()) } // a second call fails, harmlessly
	t.Cleanup(release)
	_, err = tx.Exec(t.Context(), sql)
	d.Must(err)
	return release
}

// awaitBlocked waits until a session waits for a lock.
func awaitBlocked(d *rig.Deployment) {
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock')`)
}
