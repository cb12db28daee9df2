package filter

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/duration"
)

// Range bounds event times.
type Range struct {
	From Time `placeholder:"TIME" help:"Event times from this one on: RFC 3339, a date in UTC, or a time ago such as 30d."`
	To   Time `placeholder:"TIME" help:"Event times before this one."`
}

// Bounds returns the bounds under their names in the API.
func (r *Range) Bounds() map[string]*Time { return map[string]*Time{"from": &r.From, "to": &r.To} }

// Check refuses an empty range.
func (r Range) Check() error {
	if !r.From.IsZero() && !r.To.IsZero() && !r.From.Before(r.To.Time) {
		return &Error{Name: "to", Problem: "must be later than from"}
	}
	return nil
}

var maybeMonths = regexp.MustCompile(`^(now)?-?[0-9]{1,2}m$`)

const notMonths = "would be read as minutes: for months write days, such as 180d, or a date; for minutes, write 6m0s"

// CheckUnits refuses a time such as 6m, which is minutes but may be meant as months. It is
// for the commands whose effect cannot be undone.
func (r *Range) CheckUnits() error {
	for name, bound := range r.Bounds() {
		if maybeMonths.MatchString(bound.Relative) {
			return &Error{Name: name, Problem: notMonths}
		}
	}
	return nil
}

// Time is a time that can be given as a flag or a parameter. Its zero value is no bound.
type Time struct {
	time.Time
	// Relative is the text of a time that was given as a time ago, such as 30d.
	Relative string
	given    bool
}

// IsZero reports whether no time was given. Unlike the method of time.Time, it is false
// for a typed 0001-01-01.
func (t Time) IsZero() bool { return !t.given && t.Time.IsZero() }

// Bound returns the time for SQL, where nil is no bound.
func (t Time) Bound() *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t.Time
}

// UnmarshalText reads RFC 3339; a date, which stands for its start in UTC; or a time ago,
// which it counts back from the moment of the call.
func (t *Time) UnmarshalText(text []byte) error { return t.read(string(text), time.Now()) }

func (t *Time) read(text string, now time.Time) error {
	typed := strings.TrimSpace(text)
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if at, err := time.Parse(layout, typed); err == nil {
			*t = Time{Time: at, given: true}
			return nil
		}
	}
	ago, ok := parseAgo(typed)
	if !ok {
		return errors.New("expected a time such as 2026-01-31T09:30:00Z, a date such as 2026-01-31, or a time ago such as 15m, 8h or 30d")
	}
	*t = Time{Time: now.UTC().Add(-ago).Truncate(time.Microsecond), Relative: typed, given: true}
	return nil
}

// parseAgo reads now, and the spellings 30d, -30d and now-30d of one time in the past.
func parseAgo(text string) (time.Duration, bool) {
	if strings.EqualFold(text, "now") {
		return 0, true
	}
	length, found := strings.CutPrefix(text, "now-")
	if !found {
		length = strings.TrimPrefix(text, "-")
	}
	ago, err := duration.Parse(length)
	// A bare 0 may be meant as the start of Unix time, and a plus sign as the future.
	return ago, err == nil && strings.TrimSpace(length) != "0" && !strings.ContainsAny(length, "+-")
}
