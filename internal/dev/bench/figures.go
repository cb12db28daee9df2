package main

import (
	"math"
	"slices"
	"strconv"
	"time"
)

// median is 0 for no values.
func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// percentile is the least value that p percent do not exceed, or 0 for no values.
func percentile(values []float64, p int) float64 {
	if len(values) == 0 {
		return 0
	}
	rank := (len(values)*p + 99) / 100
	return slices.Sorted(slices.Values(values))[max(rank, 1)-1]
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// target is a figure and its verdict, which is reached before any rounding.
type target struct {
	Figure   string  `json:"figure"`
	Measured float64 `json:"measured"`
	Unit     string  `json:"unit"`
	Goal     string  `json:"goal"`
	Met      bool    `json:"met"`
}

func atLeast(figure string, measured, least float64, unit string) target {
	return target{figure, measured, unit, "at least " + number(least) + unit, measured >= least}
}

func under(figure string, measured, limit float64, unit string) target {
	return target{figure, measured, unit, "under " + number(limit) + unit, measured < limit}
}

// number keeps about three digits of a small value, and groups those of a large one.
func number(v float64) string {
	switch {
	case v < 10 && v != math.Trunc(v):
		return strconv.FormatFloat(v, 'f', 2, 64)
	case v < 100 && v != math.Trunc(v):
		return strconv.FormatFloat(v, 'f', 1, 64)
	}
	text := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
