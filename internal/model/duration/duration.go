// Package duration reads lengths of time as people type them.
package duration

import (
	"errors"
	"math"
	"regexp"
	"strings"
	"time"
)

// These units have fixed lengths, as in Prometheus, whatever the calendar says.
const (
	Day  = 24 * time.Hour
	Week = 7 * Day
	Year = 365 * Day
)

var (
	errSyntax   = errors.New("expected a duration such as 30s, 15m, 8h, 90d, 2w or 7y, where m is minutes")
	errOverflow = errors.New("expected a duration of at most 292y")

	term = regexp.MustCompile(`^([0-9]+\.?[0-9]*|\.[0-9]+)([^0-9.]+)`)

	// M is missing on purpose: whoever types it may mean months.
	units = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "\u00b5s": time.Microsecond, "\u03bcs": time.Microsecond,
		"ms": time.Millisecond, "s": time.Second, "S": time.Second, "m": time.Minute, "h": time.Hour, "H": time.Hour,
		"d": Day, "D": Day, "w": Week, "W": Week, "y": Year, "Y": Year,
	}
)

// Parse reads what time.ParseDuration reads, with the units d, w and y as well:
// 90d, 1.5y, 1d12h. The result may be zero or negative. An error does not repeat the text.
func Parse(text string) (time.Duration, error) {
	rest, negative := strings.CutPrefix(strings.TrimSpace(text), "-")
	if !negative {
		rest = strings.TrimPrefix(rest, "+")
	}
	if rest == "0" {
		return 0, nil
	}
	var total time.Duration
	for first := true; first || rest != ""; first = false {
		match := term.FindStringSubmatch(rest)
		if match == nil || units[match[2]] == 0 {
			return 0, errSyntax
		}
		number, unit, factor := match[1], strings.ToLower(match[2]), time.Duration(1)
		if length := units[match[2]]; length > time.Hour {
			unit, factor = "h", length/time.Hour
		}
		part, err := time.ParseDuration(number + unit) // the term is well formed, so only its size can fail
		if err != nil || part > (math.MaxInt64-total)/factor {
			return 0, errOverflow
		}
		total += part * factor
		rest = rest[len(match[0]):]
	}
	if negative {
		return -total, nil
	}
	return total, nil
}
