package e2e

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestSIGTERMFinishesTheBatchAndLeavesTheGroups(t *testing.T) {
	d := deploy(t, rig.Config{Partitions: 1})
	// With so long a session, only leaving can empty the groups.
	instance := d.Start("--session-timeout=5m")
	addr := instance.Addr()
	release := hold(t, d, `LOCK audit.batches IN EXCLUSIVE MODE`)
	d.Send(d.Command(rig.Viewed("acc-1")))
	awaitBlocked(d)

	instance.Signal(syscall.SIGTERM)
	d.Await("the signal to arrive", func(context.Context) error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return nil
		}
		return errors.Join(errors.New("it still serves HTTP"), conn.Close())
	})
	release()
	rig.Equal(t, "exit code", instance.Wait(), 0)

	rig.Equal(t, "rows", rig.Value[int](d, `SELECT count(*) FROM audit.events`), 1)
	rig.Equal(t, "records on the events topic", len(d.Read(d.Events)), 1)
	offsets, err := d.Admin.FetchOffsets(t.Context(), d.Group)
	d.Must(err)
	rig.Equal(t, "committed offset", offsets[d.Commands[0]][0].At, 1)
	groups, err := d.Admin.DescribeGroups(t.Context(), d.Group, d.Group+".latest")
	d.Must(err)
	rig.Equal(t, "members of the ingest group", len(groups[d.Group].Members), 0)
	rig.Equal(t, "members of the latest group", len(groups[d.Group+".latest"].Members), 0)

	d.Start()
	d.Verify()
}

func TestALongSessionDoesNotHoldUpARebalance(t *testing.T) {
	d := deploy(t, rig.Config{})
	first := d.Start("--session-timeout=5m", "--workers=1")
	// A member hears of a rebalance by its heartbeat. A tenth of this session would be too rare.
	d.Config.Patience = 25 * time.Second
	awaitMembers(d, []*rig.Process{first, d.Launch("--session-timeout=5m", "--workers=1")}, 2)
}

func TestSIGTERMDoesNotWaitForARebalance(t *testing.T) {
	d := deploy(t, rig.Config{})
	// The frozen member keeps the next rebalance open for five minutes.
	d.Start("--session-timeout=5m", "--workers=1").Signal(syscall.SIGSTOP)
	joining := d.Launch("--session-timeout=5m", "--workers=1")
	members := func(want int) func(context.Context) error {
		return func(ctx context.Context) error {
			groups, err := d.Admin.DescribeGroups(ctx, d.Group)
			if got := len(groups[d.Group].Members); err == nil && got != want {
				return fmt.Errorf("the group has %d members", got)
			}
			return err
		}
	}
	d.Await("the second member to join", members(2))
	d.Config.Patience = 25 * time.Second
	joining.Stop()
	d.Await("the second member to leave", members(1))
}

func TestARollingRestartUnderLoadKeepsEveryDisposition(t *testing.T) {
	d := deploy(t, rig.Config{})
	old := d.Start("--batch-records=50")
	for seed := range uint64(2) {
		next := d.Launch("--batch-records=50")
		d.Must(d.Stream(t.Context(), d.Traffic(seed, 1000)))
		next.AwaitLog(`"started"`)
		d.Must(d.Stream(t.Context(), d.Traffic(10+seed, 500)))
		old.Stop()
		old = next
	}
	rig.Equal(t, "sent", d.Verify().Sent, 3000)
}
