package main

import (
	"slices"
	"testing"
	"time"
)

func TestMediansAndPercentiles(t *testing.T) {
	var hundred []float64
	for v := 100.0; v > 0; v-- {
		hundred = append(hundred, v)
	}
	for name, c := range map[string]struct{ got, want float64 }{
		"median of an odd number":  {median([]float64{9, 1, 2}), 2},
		"median of an even number": {median([]float64{9, 1, 2, 4}), 3},
		"median of none":           {median(nil), 0},
		"p50":                      {percentile(hundred, 50), 50},
		"p99":                      {percentile(hundred, 99), 99},
		"max":                      {percentile(hundred, 100), 100},
		"p95 of few rounds up":     {percentile([]float64{3, 1, 2}, 95), 3},
	} {
		if c.got != c.want {
			t.Errorf("%s is %v, want %v", name, c.got, c.want)
		}
	}
}

func TestVerdictsAtTheirBounds(t *testing.T) {
	for _, c := range []struct {
		target target
		want   string
	}{
		{atLeast("f", 60, 60, "%"), "| f | 60% | at least 60% | met |"},
		{atLeast("f", 1.999, 2, "×"), "| f | 2.00× | at least 2× | **missed** |"},
		{under("f", 49.94, 50, " ms"), "| f | 49.9 ms | under 50 ms | met |"},
		{under("f", 1234567, 1234567, " ms"), "| f | 1,234,567 ms | under 1,234,567 ms | **missed** |"},
	} {
		if got := c.target.markdown(); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestRateAndCPUOfARound(t *testing.T) {
	now := time.Now()
	got := between(measurement{now, cpu{1, 10, 20}}, measurement{now.Add(4 * time.Second), cpu{3, 11, 25}}, 100_000)
	if want := (round{Rate: 25_000, CPU: cpu{20, 10, 50}}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestARecordIsSeenOnceThePositionPassesIt(t *testing.T) {
	samples := []positionSample{{time.Unix(1, 0), [partitions]int64{9, 5}}, {time.Unix(2, 0), [partitions]int64{9, 6}}}
	for offset, want := range map[int64]int64{4: 1, 5: 2} {
		if got := firstSeen(samples, 1, offset).Unix(); got != want {
			t.Errorf("offset %d was seen at %d, want %d", offset, got, want)
		}
	}
}

func TestRoundsAreComparedWithinARun(t *testing.T) {
	ours, theirs := entry{Rounds: []round{{Rate: 6}, {Rate: 1}, {Rate: 9}}}, entry{Rounds: []round{{Rate: 2}, {Rate: 4}}}
	if got, want := ours.ratios(theirs), []float64{3, 0.25}; !slices.Equal(got, want) {
		t.Errorf("the ratios are %v, want %v", got, want)
	}
	if theirs.Started = time.Now(); len(ours.ratios(theirs)) > 0 {
		t.Error("rounds of different runs were compared")
	}
}

func TestStandingsCompareMediansOfOneSizeAcrossRuns(t *testing.T) {
	dir := t.TempDir()
	enter := func(name string, events int, rates ...float64) (measured []float64) {
		r, err := loadResults(dir)
		if err != nil {
			t.Fatal(err)
		}
		e := entry{Events: events}
		for _, rate := range rates {
			e.Rounds = append(e.Rounds, round{Rate: rate})
		}
		r.enter(name, e)
		if err := r.save(dir); err != nil {
			t.Fatal(err)
		}
		for _, target := range compareContestants(r, time.Time{}).Targets {
			measured = append(measured, target.Measured)
		}
		return measured
	}
	enter(ceiling, 10, 400, 900, 100)
	enter(peer, 10, 80)
	enter(dirty, 10, 150)
	if got, want := enter(ours, 10, 200, 1, 300), []float64{50, 2.5, 75}; !slices.Equal(got, want) {
		t.Errorf("the ratios are %v, want %v", got, want)
	}
	if got := enter(ours, 20, 200); len(got) > 0 {
		t.Errorf("loads of different sizes were compared: %v", got)
	}
}
