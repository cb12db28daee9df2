package rig

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
)

// Traffic returns n records for about n/20 targets, with times shuffled over 90
// days and often tied. Of a hundred, about five repeat an earlier record, one
// reuses an id with other content, and three are junk. Each seed has its own ids.
func (d *Deployment) Traffic(seed uint64, n int) iter.Seq[Record] {
	today := time.Now().UTC().Truncate(24 * time.Hour)
	// The i-th event can be made again, so a repeat needs no memory.
	event := func(i int) checker.Content {
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		c := Viewed(fmt.Sprint("acc-", random.IntN(n/20+1)))
		c.Time = today.Add(-time.Duration(random.IntN(90*4)) * 6 * time.Hour)
		c.SourceID, c.SourceMeta = fmt.Sprint("cust-", random.IntN(1000)), checker.Map{"IP_ADDRESS": fmt.Sprint("192.0.2.", i%256)}
		c.Service, c.Outcome, c.Detail = "accounts", "SUCCESS", checker.Map{"page": fmt.Sprint(i), "channel": "app"}
		switch c.ID = fmt.Sprintf("%d-%d", seed, i); random.IntN(10) {
		case 0:
			c.ID = ""
		case 1, 2: // an id that is no UUID
		default:
			c.ID = uuid.NewSHA1(uuid.Nil, []byte(c.ID)).String()
		}
		return c
	}
	return func(yield func(Record) bool) {
		random := rand.New(rand.NewPCG(seed, 1<<63))
		for i := range n {
			// Half of the repeats are close behind, to race with their originals.
			earlier := max(0, i-1-random.IntN([]int{10, i + 1}[random.IntN(2)]))
			var r Record
			switch roll := random.IntN(100); {
			case roll < 5:
				r = d.Command(event(earlier))
			case roll == 5:
				c := event(earlier)
				c.Message = fmt.Sprint("conflict ", i)
				r = d.Command(c)
			case roll == 6:
				r = Record{Value: fmt.Appendf(nil, `{"junk": %d}`, i)}.Refused("bad_framing", "JSON")
			case roll == 7:
				whole := d.Command(event(i)).Value
				r = Record{Value: whole[:5+random.IntN(len(whole)-5)]}.Refused("malformed_payload", "")
			case roll == 8:
				c := event(i)
				c.Action = "VEIWED"
				r = Record{Value: d.Command(c).Value}.Refused("unknown_action", "VIEWED")
			default:
				r = d.Command(event(i))
			}
			r.Topic = d.Commands[random.IntN(len(d.Commands))]
			if !yield(r) {
				return
			}
		}
	}
}
