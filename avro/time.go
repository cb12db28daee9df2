package avro

import (
	"strconv"
	"time"

	"github.com/auditsink/auditsink/schemas"
)

// The years 1 to 9999, which RFC 3339 and Postgres can both hold.
const (
	minUnix       = -62135596800
	maxUnix       = 253402300799
	secondsPerDay = 24 * 60 * 60
)

// timeType says how a logical type counts, and how it is printed.
type timeType struct {
	unit   time.Duration
	layout string
}

const (
	layoutLocal = "2006-01-02T15:04:05.999999999"
	layoutClock = "15:04:05.999999"
)

var timeTypes = map[string]timeType{
	"timestamp-millis":       {time.Millisecond, time.RFC3339Nano},
	"timestamp-micros":       {time.Microsecond, time.RFC3339Nano},
	"timestamp-nanos":        {time.Nanosecond, time.RFC3339Nano},
	"local-timestamp-millis": {time.Millisecond, layoutLocal},
	"local-timestamp-micros": {time.Microsecond, layoutLocal},
	"local-timestamp-nanos":  {time.Nanosecond, layoutLocal},
	"time-millis":            {time.Millisecond, layoutClock},
	"time-micros":            {time.Microsecond, layoutClock},
	"date":                   {time.Second, time.DateOnly}, // integerText first converts the days to seconds
}

// integerText prints a time as its number where it has no other text. Databases and
// programs use such values for "never" and for the end of a day.
func integerText(n *node, v int64) string {
	t, ok := timeTypes[n.logical]
	if !ok || t.layout == layoutClock && (v < 0 || v >= int64(24*time.Hour/t.unit)) {
		return strconv.FormatInt(v, 10)
	}
	count := v
	if t.layout == time.DateOnly {
		count *= secondsPerDay // v has 32 bits
	}
	if at := sinceEpoch(count, t.unit); storableTime(at) {
		return at.UTC().Format(t.layout)
	}
	return strconv.FormatInt(v, 10)
}

// sinceEpoch divides rather than multiplies, so nothing overflows.
func sinceEpoch(v int64, unit time.Duration) time.Time {
	perSecond := int64(time.Second / unit)
	return time.Unix(v/perSecond, v%perSecond*int64(unit))
}

func storableTime(t time.Time) bool { return t.Unix() >= minUnix && t.Unix() <= maxUnix }

func (w *walker) inRange(t time.Time, hint string) time.Time {
	if !storableTime(t) {
		w.refuse(schemas.ReasonTimeOutOfRange, "is outside the years 1 to 9999%s", hint)
		return time.Time{}
	}
	return t.UTC()
}

func (w *walker) timestamp(unit time.Duration) time.Time {
	v := w.long()
	t := sinceEpoch(v, unit)
	if storableTime(t) {
		return t.UTC()
	}
	return w.inRange(t, unitHint(v))
}

// unitHint names the unit in which v would be a time of this century.
func unitHint(v int64) string {
	const ticksPerSecond = 10_000_000
	for _, guess := range []struct {
		at     time.Time
		advice string
	}{
		{time.UnixMicro(v), "microseconds: give it the logical type timestamp-micros"},
		{time.Unix(0, v), "nanoseconds: give it the logical type timestamp-nanos"},
		{time.Unix(minUnix+v/ticksPerSecond, 0), ".NET ticks: send milliseconds since 1970"},
	} {
		if year := guess.at.UTC().Year(); year >= 2000 && year < 2100 {
			return "; it looks like " + guess.advice
		}
	}
	return "; is it in the unit that the schema gives?"
}

// instant reads a point in time, to the microsecond. It refuses a local timestamp,
// because a guess at the zone could store a wrong time.
func (w *walker) instant(n *node) time.Time {
	var t time.Time
	switch logical := timeTypes[n.logical]; {
	case n.kind == kindLong && n.logical == "":
		t = w.timestamp(time.Millisecond)
	case logical.layout == time.RFC3339Nano:
		t = w.timestamp(logical.unit)
	case n.kind == kindString:
		t = w.parseTime(w.string())
	default:
		w.wrongType(n, "a timestamp with a zone, a long of milliseconds or RFC 3339 text")
	}
	return t.Add(-time.Duration(t.Nanosecond() % 1000))
}
