package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestOneIDIsOneEvent(t *testing.T) {
	d := deploy(t, rig.Config{Inputs: 2})
	first := d.Start("--idempotency-header=request-key")
	named := func(service, id string) content {
		return viewed(func(c *content) { c.Service, c.ID = service, id })
	}
	// inHeader sends c's id in the header and not in the command.
	inHeader := func(c content) rig.Record {
		sent := c
		sent.ID = ""
		return d.Command(sent).Header("request-key", c.ID).Becomes(c)
	}
	elsewhere := func(r rig.Record) rig.Record {
		r.Topic = d.Commands[1]
		return r
	}
	old := viewed(func(c *content) { c.Time = c.Time.AddDate(0, -7, 0) })
	order, keyed, anonymous := named("shop", "order-1"), named("shop", "key-1"), named("shop", "")
	d.Send(
		d.Command(old).On(0), d.Command(order), inHeader(keyed),
		d.Command(named("bank", "order-1")),        // another service's id
		d.Command(anonymous), d.Command(anonymous), // no id: two events
		d.Command(rig.Viewed("acc-1")).Header("request-key", "key-1"), // eventId comes first
	)
	rig.Equal(t, "events", d.Verify().Events, 7)
	first.Stop()

	d.Start("--idempotency-header=request-key")
	upper := old
	upper.ID = strings.ToUpper(old.ID)
	retraced := d.Command(old).Header("traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01")
	d.Send(d.Command(old).On(1), elsewhere(d.Command(old)), d.Command(upper), retraced, inHeader(order), elsewhere(d.Command(keyed)))
	rig.Equal(t, "duplicates", d.Verify().Duplicates, 6)

	// Another time would go to another partition of the table.
	moved, reworded := old, order
	moved.Time, reworded.Message = order.Time, "other"
	d.Send(d.Command(moved).On(2).Refused("conflicting_id", old.ID), elsewhere(d.Command(reworded)).Refused("conflicting_id", "eventId"))
	rig.Equal(t, "events", d.Verify().Events, 7)
}

func TestIDsThatRaceOnTwoInstancesLandOnce(t *testing.T) {
	d := deploy(t, rig.Config{Inputs: 2})
	awaitMembers(d, []*rig.Process{d.Launch("--batch-records=20"), d.Launch("--batch-records=20")}, 4)
	const ids = 100
	var records []rig.Record
	for range ids {
		c := rig.Viewed("acc-1")
		for n := range 8 {
			c.Message = fmt.Sprint("version ", n%2)
			r := d.Command(c).On(int32(n % 4))
			r.Topic = d.Commands[n/4]
			records = append(records, r)
		}
	}
	d.Send(records...)
	report := d.Verify()
	rig.Equal(t, "events, duplicates and conflicts", [3]int{report.Events, report.Duplicates, report.DeadLetters}, [3]int{ids, 3 * ids, 4 * ids})
}

func TestLatestIsTheNewestWhateverTheOrder(t *testing.T) {
	d := deploy(t, rig.Config{})
	awaitMembers(d, []*rig.Process{d.Launch(), d.Launch()}, 4)
	type version struct{ minute, id int }
	orders := map[string][3]version{
		"rising": {{1, 1}, {2, 1}, {3, 9}}, "falling": {{3, 9}, {2, 1}, {1, 1}}, "peak": {{1, 1}, {3, 9}, {2, 1}},
		"tie-rising": {{3, 1}, {3, 2}, {3, 9}}, "tie-falling": {{3, 9}, {3, 2}, {3, 1}},
		"months-apart": {{3, 9}, {-100_000, 1}, {-200_000, 1}},
	}
	command := func(target string, v version) rig.Record {
		c := rig.Viewed(target)
		c.ID, c.Time = fmt.Sprint(v.id)+c.ID[1:], moment.Add(time.Duration(v.minute)*time.Minute)
		if v.id == 9 {
			c.Message = "the-winner"
		}
		if target == "falling/apart" {
			c.TargetType, c.TargetID = "SYSTEM", "" // a target with no id
		}
		return d.Command(c)
	}
	// Each order is sent in separate batches, and again all at once.
	for step := range 3 {
		for name, order := range orders {
			d.Send(command(name+"/apart", order[step]), command(name+"/apart/too", order[step]))
		}
		d.Drain()
	}
	for name, order := range orders {
		d.Send(command(name, order[0]).On(0), command(name, order[1]).On(0), command(name, order[2]).On(0))
	}
	rig.Equal(t, "targets", d.Verify().Targets, 3*len(orders))
	latest := map[string]string{}
	for _, r := range d.Read(d.Latest) {
		latest[string(r.Key)] = string(r.Value)
	}
	rig.Contains(t, latest["SYSTEM/"], "the-winner")
	for _, value := range latest {
		rig.Contains(t, value, "the-winner")
	}
}
