package faults

import (
	"cmp"
	"context"
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestTheGroupsOffsetsAreMovedAfterACrash(t *testing.T) {
	t.Parallel()
	for name, move := range map[string]func(*rig.Deployment){"deleted": deleteOffsets, "rewound": rewindOffsets, "skipped": skipOffsets} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := deploy(t, rig.Config{Env: shortTimeouts})
			one := launch(d, "one")
			one.AwaitReady()
			flows(d)
			// Postgres cannot tell these two apart: only the second batch is on the topics.
			for _, at := range []rig.Boundary{afterCommit, afterEndTxn} {
				t.Log("kill -9", at)
				one.crash(at, traffic(d, 100)...)
				d.Send(traffic(d, 50)...)
				awaitMembers(d, 0)
				move(d)
				one.relaunch()
				flows(d)
			}
		})
	}
}

func awaitMembers(d *rig.Deployment, members int) {
	d.Await(fmt.Sprint("a group of ", members), func(ctx context.Context) error {
		groups, err := d.Admin.DescribeGroups(ctx, d.Group)
		if g := groups[d.Group]; err == nil && (g.State != "Stable" && g.State != "Empty" || len(g.Members) != members) {
			return fmt.Errorf("it is %s with %d members", g.State, len(g.Members))
		}
		return err
	})
}

func deleteOffsets(d *rig.Deployment) {
	d.Await("the group to be deleted", func(ctx context.Context) error {
		_, err := d.Admin.DeleteGroup(ctx, d.Group)
		return err
	})
}

func rewindOffsets(d *rig.Deployment) { resetOffsets(d, d.Admin.ListStartOffsets) }
func skipOffsets(d *rig.Deployment)   { resetOffsets(d, d.Admin.ListEndOffsets) }

func resetOffsets(d *rig.Deployment, list func(context.Context, ...string) (kadm.ListedOffsets, error)) {
	d.Await("the offsets to be reset", func(ctx context.Context) error {
		to, err := list(ctx, d.Inputs()...)
		if err = cmp.Or(err, to.Error()); err != nil {
			return err
		}
		return d.Admin.CommitAllOffsets(ctx, d.Group, to.Offsets())
	})
}
