package faults

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

var (
	insideCopy   = rig.Boundary{Point: rig.Copy}
	beforeCommit = rig.Boundary{Point: rig.Commit}
	afterCommit  = rig.Boundary{Point: rig.Commit, Applied: true}
	beforeEndTxn = rig.Boundary{Point: rig.EndTxn}
	afterEndTxn  = rig.Boundary{Point: rig.EndTxn, Applied: true}

	boundaries = []rig.Boundary{
		insideCopy, beforeCommit, afterCommit,
		{Point: rig.Produce}, {Point: rig.Produce, Applied: true},
		{Point: rig.TxnOffsetCommit}, {Point: rig.TxnOffsetCommit, Applied: true},
		beforeEndTxn, afterEndTxn,
	}
)

func TestKillAtEachBoundary(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	one := launch(d, "one")
	one.AwaitReady()
	for _, at := range boundaries {
		t.Log("kill -9", at)
		one.crash(at, traffic(d, 100)...)
		one.relaunch()
		d.Verify()
	}
}

func TestARequestOrItsReplyIsLostAtEachBoundary(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	one := launch(d, "one")
	one.AwaitReady()
	for _, at := range boundaries {
		t.Log("connection lost", at)
		one.catch(at, traffic(d, 100)...).Drop()
		d.Verify()
	}
}

func TestAFrozenInstanceWakesAfterItsPartitionsHaveMoved(t *testing.T) {
	t.Parallel()
	for _, at := range []rig.Boundary{insideCopy, beforeCommit, {Point: rig.Produce}, {Point: rig.TxnOffsetCommit}, beforeEndTxn} {
		t.Run(at.String(), func(t *testing.T) {
			t.Parallel()
			d := deploy(t, rig.Config{Env: shortTimeouts})
			stale := launch(d, "stale", "--workers=1")
			stale.AwaitReady()
			trap := stale.catch(at, traffic(d, 100)...)
			stale.Signal(syscall.SIGSTOP)
			d.Launch("--workers=1")
			flows(d)

			trap.Release()
			stale.Signal(syscall.SIGCONT)
			awaitMembers(d, 2)
			flows(d)
		})
	}
}

// Unique ids stop a second event, and a primary key stops a second dead letter.
// Only the fence stops a stale owner from giving a record another kind of disposition.
func TestTheFenceStopsAStaleOwnersOtherVerdict(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1, Env: shortTimeouts})
	// Postgres must not end its transaction for it.
	stale := launch(d, "stale", "--workers=1", "--transaction-timeout=1m")
	stale.AwaitReady()
	d.Send(d.Command(rig.Viewed("acc-1")))
	d.Verify()

	trap := stale.catch(rig.Boundary{Point: rig.Fence}, acted(d, "FROZEN"))
	stale.Signal(syscall.SIGSTOP)
	d.Launch("--workers=1", catalogWith(t, "FROZEN"))
	d.Verify()

	stale.Signal(syscall.SIGCONT)
	trap.Release()
	stale.Stop() // which lets its batch run to the end
	d.Verify()
}

func TestAReplayKeepsItsDispositionsThoughTheCatalogueHasChanged(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1})
	one := launch(d, "one", catalogWith(t, "OLD"), "--batch-records=2", "--batch-wait=1m")
	one.AwaitReady()
	one.crash(afterCommit, acted(d, "OLD"), acted(d, "NEW").Refused("unknown_action", "action"))
	one.relaunch(catalogWith(t, "NEW"))
	d.Send(acted(d, "NEW"), acted(d, "OLD").Refused("unknown_action", "action"))
	d.Verify()
}

func TestOneIDRacesInOnTwoInstances(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 2})
	a, b := launch(d, "a", "--workers=1"), launch(d, "b", "--workers=1")
	a.AwaitReady()
	b.AwaitReady()
	awaitMembers(d, 2)
	flows(d)
	for _, end := range []func(*rig.Trap){(*rig.Trap).Release, (*rig.Trap).Drop} {
		for _, message := range []string{"", "other content"} {
			first := rig.Viewed("acc-1")
			second := first
			second.Message = message
			// Whichever gets there first is held with the id uncommitted.
			traps := []*rig.Trap{a.Trap(beforeCommit), b.Trap(beforeCommit)}
			d.Send(d.Command(first).On(0), d.Command(second).On(1))
			d.AwaitSQL(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'
				AND query ILIKE 'COPY%event_ids%')`)
			end(traps[0])
			end(traps[1])
			d.Verify()
		}
	}
}

// The client would commit the offsets of a batch whose records a broker refused.
func TestARefusedProduceHoldsTheOffsetsBack(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1})
	p := d.Start()
	limit := func(bytes string) {
		_, err := d.Admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "max.message.bytes", Value: &bytes}}, d.Events)
		d.Must(err)
		d.Await("the new limit", func(ctx context.Context) error {
			topics, err := d.Admin.DescribeTopicConfigs(ctx, d.Events)
			if err == nil && !slices.ContainsFunc(topics[0].Configs, func(c kadm.Config) bool { return c.MaybeValue() == bytes }) {
				return errors.New("it is not in force")
			}
			return err
		})
	}
	limit("2000")
	large := rig.Viewed("acc-1")
	for range 200 {
		large.Message += rand.Text()
	}
	d.Send(d.Command(large))
	d.Await("the refusal", func(ctx context.Context) error {
		behind, err := checker.Lagging(ctx, d.Admin, d.Names)
		if _, why := p.Get("/readyz"); len(behind) > 0 && !strings.Contains(why, "MESSAGE_TOO_LARGE") {
			return errors.New(why)
		}
		return err
	})
	limit("1000000")
	d.Verify()
}
