package avro

import (
	"strconv"
	"strings"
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

func (w *walker) integerText(n *node, v int64) string {
	t, ok := timeTypes[n.logical]
	switch {
	case !ok:
		return strconv.FormatInt(v, 10)
	case t.layout == time.DateOnly:
		v *= secondsPerDay // v has 32 bits
	case t.layout == layoutClock && (v < 0 || v >= int64(24*time.Hour/t.unit)):
		w.refuse(schemas.ReasonTimeOutOfRange, "a time of day is outside the day")
	}
	return w.sinceEpoch(v, t.unit).Format(t.layout)
}

// sinceEpoch divides rather than multiplies, so nothing overflows.
func (w *walker) sinceEpoch(v int64, unit time.Duration) time.Time {
	perSecond := int64(time.Second / unit)
	return w.inRange(time.Unix(v/perSecond, v%perSecond*int64(unit)))
}

func (w *walker) inRange(t time.Time) time.Time {
	if seconds := t.Unix(); seconds < minUnix || seconds > maxUnix {
		w.refuse(schemas.ReasonTimeOutOfRange, "a time is outside the years 1 to 9999; is it in the unit that the schema gives?")
		return time.Time{}
	}
	return t.UTC()
}

// instant reads a point in time, to the microsecond. It refuses a local timestamp,
// because a guess at the zone could store a wrong time.
func (w *walker) instant(n *node) time.Time {
	var t time.Time
	switch logical := timeTypes[n.logical]; {
	case n.kind == kindLong && n.logical == "":
		t = w.sinceEpoch(w.long(), time.Millisecond)
	case logical.layout == time.RFC3339Nano:
		t = w.sinceEpoch(w.long(), logical.unit)
	case n.kind == kindString:
		t = w.parseTime(w.string())
	default:
		w.wrongType(n, "a timestamp with a zone, a long of milliseconds or RFC 3339 text")
	}
	return t.Add(-time.Duration(t.Nanosecond() % 1000))
}

func (w *walker) parseTime(text string) time.Time {
	// RFC 3339 allows lower case, and a space for the T. Go's parser does not.
	t, err := time.Parse(time.RFC3339Nano, strings.Replace(strings.ToUpper(text), " ", "T", 1))
	if err != nil {
		w.refuse(schemas.ReasonInvalidField, "is not an RFC 3339 time with a zone, such as 2006-01-02T15:04:05Z")
	}
	return w.inRange(t)
}
