package faults

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// beforeFailover is two instances with one partition each, on a primary whose
// standby receives nothing any more.
type beforeFailover struct {
	*rig.Deployment
	// held owns the partition heldOn, and the other instance owns freeOn.
	held           *instance
	heldOn, freeOn int32
	free           *instance
	failOver       func()
}

func newBeforeFailover(t *testing.T) *beforeFailover {
	primary := ownPostgres(t)
	// A held transaction must not time out, or the test would pass for that reason.
	d := deploy(t, rig.Config{DatabaseURL: primary.URL(), Partitions: 2, Env: []string{"AUDITSINK_WORKERS=1", "AUDITSINK_TRANSACTION_TIMEOUT=1m"}})
	s := &beforeFailover{Deployment: d, held: launch(d, "held"), free: launch(d, "free")}
	d.Await("each instance to own one partition", func(ctx context.Context) error {
		groups, err := kadm.NewClient(d.Client).DescribeGroups(ctx, d.Group)
		owned := groups.AssignedPartitions()[d.Commands[0]]
		if group := groups[d.Group]; err != nil || group.State != "Stable" || len(group.Members) != 2 || len(owned) != 2 {
			return fmt.Errorf("the group is %+v, %w", group, err)
		}
		return nil
	})
	s.held.AwaitReady()
	s.free.AwaitReady()
	d.Send(d.Command(rig.Viewed("first")).On(0))
	d.Drain()
	s.heldOn, s.freeOn = 1, 0
	if s.held.Metric(`auditsink_records_total{fate="event"`) > 0 {
		s.heldOn, s.freeOn = 0, 1
	}
	d.Send(d.Command(rig.Viewed("second")).On(1))
	d.Verify()

	standby, err := primary.StartStandby(t.Context())
	d.Must(err)
	closeAfter(t, standby.Close)
	d.Must(standby.StopStreaming(t.Context()))
	s.failOver = func() {
		d.Must(primary.FailOverTo(t.Context(), standby))
		d.DB.Reset()
		d.Input.Restored()
	}
	return s
}

// awaitCommitted gives the free instance up to that long to commit all of its partition.
func (s *beforeFailover) awaitCommitted(ctx context.Context, at checker.Place, patience time.Duration) (committed bool) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		offsets, _ := kadm.NewClient(s.Client).FetchOffsets(ctx, s.Group)
		if offset, _ := offsets.Lookup(at.Topic, at.Partition); offset.At > at.Offset {
			return true
		}
	}
	return false
}

func TestAFailoverThatLosesABatchWhileItIsPublished(t *testing.T) {
	t.Parallel()
	for _, point := range []rig.Point{rig.Produce, rig.TxnOffsetCommit} {
		t.Run(string(point), func(t *testing.T) {
			t.Parallel()
			s := newBeforeFailover(t)
			command := s.Command(rig.Viewed("lost"))
			trap := s.held.catch(rig.Boundary{Point: point}, command.On(s.heldOn))
			s.failOver()

			// The new primary has never seen the id. Where the held transaction is
			// open, the other instance must wait for it, and so this runs out.
			repeat := s.Send(command.On(s.freeOn))[0]
			t.Log("the repeat was committed first:", s.awaitCommitted(t.Context(), repeat, 5*time.Second))
			trap.Release()
			s.Verify()
		})
	}
}

func TestAFailoverThatLosesAnUnpublishedEventAndItsCommittedDuplicate(t *testing.T) {
	t.Parallel()
	s := newBeforeFailover(t)
	command := s.Command(rig.Viewed("lost"))
	trap := s.held.catch(rig.Boundary{Point: rig.Produce}, command.On(s.heldOn))
	if !s.awaitCommitted(t.Context(), s.Send(command.On(s.freeOn))[0], time.Minute) {
		t.Fatal("the duplicate was not committed")
	}
	s.held.Kill()
	trap.Drop()
	s.failOver()
	s.held.relaunch()
	s.Verify()
}
