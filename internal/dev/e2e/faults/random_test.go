package faults

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

var (
	seed    = flag.Uint64("seed", 1, "decides the traffic and the order of the faults")
	events  = flag.Int("events", 3000, "the least number of events in the random run")
	rate    = flag.Int("rate", 100, "records a second during its faults")
	faults  = flag.Int("faults", 13, "its number of faults; every kind comes once before any comes again")
	brokers = flag.Int("brokers", 0, "start this many real brokers for it; with three, they fail too")
	soak    = flag.Bool("soak", false, "keep the default time-outs, print the table, and fail on a missed target")
)

func TestRandomFaultsUnderLoad(t *testing.T) {
	t.Parallel()
	config, from := rig.Config{Env: shortTimeouts}, kinds
	if *soak {
		config = rig.Config{Patience: 5 * time.Minute}
	}
	if *brokers >= 3 {
		from = slices.Concat(kinds, brokerKinds)
	}
	config.Env = append(slices.Clip(config.Env), withRules)
	w := newWorld(t, *seed, *brokers, config)
	times, summary := w.runFaults(w.schedule(from, *faults))
	if !*soak {
		return
	}
	fmt.Printf("\n%s\n%d faults, seed %d, %d brokers, %d records a second. %s\n\n", table(from, times), *faults, *seed, *brokers, *rate, summary)
	for _, k := range from {
		if took := times[k.name]; k.target > 0 && len(took) > 0 && slices.Max(took) > k.target {
			t.Errorf("%s: a recovery took %s, and the target is %s", k.name, slices.Max(took), k.target)
		}
	}
}

// schedule deals n faults from a deck in which each kind has its weight, so
// that a run's length does not depend on luck.
func (w *world) schedule(from []kind, n int) []kind {
	shuffled := func(deck []kind) []kind {
		w.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		return deck
	}
	plan := shuffled(slices.Clone(from))
	for len(plan) < n {
		var deck []kind
		for _, k := range from {
			deck = append(deck, slices.Repeat([]kind{k}, k.weight)...)
		}
		plan = append(plan, shuffled(deck)...)
	}
	return shuffled(plan[:n])
}

// runFaults injects the faults under load, and then runs the final checks.
func (w *world) runFaults(plan []kind) (recoveries map[string][]time.Duration, summary string) {
	// About one record in eleven is a repeat or junk.
	finish := w.load(*seed, *rate, *events+*events/8)
	w.recovers()
	recoveries = map[string][]time.Duration{}
	for n, k := range plan {
		w.t.Logf("fault %d of %d: %s", n+1, len(plan), k.name)
		k.inject(w)
		w.t.Logf("flowing after %.1f s", w.recovery.Seconds())
		recoveries[k.name] = append(recoveries[k.name], w.recovery)
		w.awaitWorkers()
		w.recovers() // so that one fault's rebalance is not put down to the next
	}
	finish()
	var summaries []string
	for _, check := range finalChecks {
		summaries = append(summaries, check(w))
	}
	return recoveries, strings.Join(summaries, "\n")
}

func table(kinds []kind, recoveries map[string][]time.Duration) string {
	var text strings.Builder
	text.WriteString("| Fault | Times | Median recovery | Longest | Target |\n|---|--:|--:|--:|---|\n")
	for _, k := range kinds {
		took := slices.Sorted(slices.Values(recoveries[k.name]))
		if len(took) == 0 {
			continue
		}
		longest, target := took[len(took)-1], "none"
		if k.target > 0 {
			target = fmt.Sprintf("%.0f s, %s", k.target.Seconds(), map[bool]string{true: "met", false: "**missed**"}[longest <= k.target])
		}
		fmt.Fprintf(&text, "| %s | %d | %.1f s | %.1f s | %s |\n", k.name, len(took), took[len(took)/2].Seconds(), longest.Seconds(), target)
	}
	return text.String()
}
