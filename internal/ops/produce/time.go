package produce

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	// timeParts splits upper-case text into date, clock, fraction, AM or PM, and zone.
	timeParts = regexp.MustCompile(`^(.+?)(?:T|,? | AT )(\d\d?:\d\d(?::\d\d)?|\d{6})(?:[.,](\d+))? ?([AP]M)? ?(Z|UTC|GMT)? ?([+-]\d\d(?::?\d\d)?)?$`)
	yearLast  = regexp.MustCompile(`^(\d\d?)[-/.](\d\d?)[-/.](\d{4})$`)
	number    = regexp.MustCompile(`^-?[\d.]+(E[+-]?\d+)?$`)

	dateLayouts = []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "20060102", "2006年1月2日",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2, 2006", "January 2, 2006", "Jan 2 2006",
		"Mon, 2 Jan 2006", "Mon Jan 2 2006", "Monday, January 2, 2006", "Monday, 2 January 2006",
	}
	clockLayouts = []string{"15:04:05", "15:04", "150405", "3:04:05PM", "3:04PM"}

	errTimeSpelling = errors.New("is no date with a time of day and a known zone; write it like 2026-03-01T14:30:00.250+01:00")
)

// parseTime reads the usual spellings of an instant, and guesses at none.
func (o ReadOptions) parseTime(text string) (time.Time, error) {
	t, err := o.instant(strings.ToUpper(strings.Join(strings.Fields(text), " ")))
	if t = t.UTC(); err == nil && (t.Year() < 1 || t.Year() > 9999) {
		err = errors.New("is outside the years 1 to 9999")
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("eventTime %w", err)
	}
	return t, nil
}

func (o ReadOptions) instant(text string) (time.Time, error) {
	if number.MatchString(text) {
		// Thirteen digits span 2001 to 2286. Any other length is more likely another unit.
		millis, err := strconv.ParseInt(text, 10, 64)
		if err != nil || millis < 1e12 || millis >= 1e13 {
			return time.Time{}, errors.New("as a number must be milliseconds since 1970, in 13 digits; or write it like 2026-03-01T14:30:00Z")
		}
		return time.UnixMilli(millis), nil
	}
	parts := timeParts.FindStringSubmatch(text)
	if parts == nil {
		return time.Time{}, errTimeSpelling
	}
	fraction, utc, offset := parts[3], parts[5], parts[6]
	date, err := parseDate(parts[1])
	if err != nil {
		return time.Time{}, err
	}
	clock, err := parseAny(clockLayouts, parts[2]+parts[4])
	if err != nil || fraction != "" && strings.Count(parts[2], ":") == 1 {
		return time.Time{}, errTimeSpelling
	}
	if len(strings.TrimRight(fraction, "0")) > 3 && !o.TruncateTime {
		return time.Time{}, errors.New("is finer than the milliseconds that the command schema holds; pass --truncate-time to drop the rest")
	}
	millis, _ := strconv.Atoi((fraction + "000")[:3]) // the pattern admits only digits
	wall := time.Date(date.Year(), date.Month(), date.Day(), clock.Hour(), clock.Minute(), clock.Second(), millis*1e6, time.UTC)
	if utc == "" && offset == "" {
		return o.inZone(wall)
	}
	zone, err := parseAny([]string{"-07:00", "-0700", "-07"}, cmp.Or(offset, "+00"))
	_, seconds := zone.Zone()
	return wall.Add(-time.Duration(seconds) * time.Second), err
}

func parseDate(text string) (time.Time, error) {
	parts := yearLast.FindStringSubmatch(text)
	if parts == nil {
		return parseAny(dateLayouts, text)
	}
	dayFirst, dayErr := parseAny(dateLayouts, parts[3]+"-"+parts[2]+"-"+parts[1])
	monthFirst, monthErr := parseAny(dateLayouts, parts[3]+"-"+parts[1]+"-"+parts[2])
	switch {
	case dayErr != nil:
		return monthFirst, monthErr
	case monthErr == nil && !dayFirst.Equal(monthFirst):
		return time.Time{}, errors.New("is ambiguous: the day or the month may come first; write the date like 2026-03-01")
	}
	return dayFirst, nil
}

func parseAny(layouts []string, text string) (time.Time, error) {
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errTimeSpelling
}

// inZone returns the one instant at which the zone's clocks showed wall. Where
// they were put back or forward, time.Date would pick one in silence.
func (o ReadOptions) inZone(wall time.Time) (time.Time, error) {
	if o.Zone == nil {
		return time.Time{}, errors.New("has no zone; add Z or an offset, or pass --timezone, such as --timezone Europe/Berlin")
	}
	offsetAt := func(t time.Time) time.Duration {
		_, seconds := t.In(o.Zone).Zone()
		return time.Duration(seconds) * time.Second
	}
	before, after := offsetAt(wall.AddDate(0, 0, -1)), offsetAt(wall.AddDate(0, 0, 1))
	fitsBefore, fitsAfter := offsetAt(wall.Add(-before)) == before, offsetAt(wall.Add(-after)) == after
	switch {
	case fitsBefore && fitsAfter && before != after:
		return time.Time{}, fmt.Errorf("occurs twice in %s, since the clocks went back; add the offset", o.Zone)
	case fitsBefore:
		return wall.Add(-before), nil
	case fitsAfter:
		return wall.Add(-after), nil
	}
	return time.Time{}, fmt.Errorf("does not exist in %s, since the clocks went forward; add the offset", o.Zone)
}
