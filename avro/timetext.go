package avro

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditsink/auditsink/schemas"
)

// The parts of the patterns below, which match text in upper case.
const (
	clockPattern = `(?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?`
	// A name may follow an offset, as in +01:00[Europe/Paris] or +0100 CET. The offset decides.
	// It has three letters or more, since BC and PM must not be overlooked.
	zonePattern    = `(?:(?P<zone>Z|UT|[A-Z]{3,5})?(?P<offset>[+-]\d\d(?::?\d\d){0,2})?(?:(?:\[[^\]]+\])+| \(?[A-Z]{3,5}\)?)?)`
	weekdayPattern = `(?:MON|TUE|WED|THU|FRI|SAT|SUN)`
)

// timePatterns are the ways of printing a time that leave no doubt about the date.
var timePatterns = func() (all []*regexp.Regexp) {
	for _, pattern := range []string{
		// ISO 8601 and its relatives: java.time, Jackson, Postgres, SQL Server, and .NET's "o" and "u".
		`(?P<year>\d{4})[-/](?P<month>\d\d)[-/](?P<day>\d\d)[T ]` + clockPattern + ` ?` + zonePattern,
		`(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?` + zonePattern,
		// RFC 1123, which is .NET's "R".
		`(?:` + weekdayPattern + `, )?(?P<day>\d\d?) (?P<month>[A-Z]{3}) (?P<year>\d{4}) ` + clockPattern + ` ?` + zonePattern,
		// java.util.Date.
		weekdayPattern + ` (?P<month>[A-Z]{3}) (?P<day>\d\d) ` + clockPattern + ` ` + zonePattern + ` (?P<year>\d{4})`,
		// The date styles "Postgres" and "German" of Postgres. The second is also .NET's in much of Europe.
		weekdayPattern + ` (?P<month>[A-Z]{3}) (?P<day>\d\d) ` + clockPattern + ` (?P<year>\d{4}) ?` + zonePattern,
		weekdayPattern + ` (?P<day>\d\d) (?P<month>[A-Z]{3}) ` + clockPattern + ` (?P<year>\d{4}) ?` + zonePattern,
		`(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d{4}) ` + clockPattern + ` ?` + zonePattern,
	} {
		all = append(all, regexp.MustCompile(`^`+pattern+`$`))
	}
	return all
}()

var (
	// dotNetDate counts milliseconds in UTC. Its offset only says where the writer was.
	dotNetDate = regexp.MustCompile(`^\\?/DATE\((-?\d{1,18})(?:[+-]\d{4})?\)\\?/$`)
	slashDate  = regexp.MustCompile(`^\d\d?[/-]\d\d?[/-]\d{2,4} `)
	onlyDigits = regexp.MustCompile(`^-?\d+(?:\.\d+)?$`)

	months = strings.Fields("JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC")
)

// maxTimeText is longer than any time that the patterns are meant for.
const maxTimeText = 128

func (w *walker) parseTime(text string) time.Time {
	// RFC 3339 allows lower case, and a space for the T. Go's parser does not.
	text = strings.ToUpper(text)
	t, err := time.Parse(time.RFC3339Nano, strings.Replace(text, " ", "T", 1))
	if err != nil {
		var fault string
		if t, fault = parseOtherTime(strings.TrimSpace(text)); fault != "" {
			w.refuse(schemas.ReasonInvalidField, "%s; write it as RFC 3339 with a zone, such as 2006-01-02T15:04:05Z", fault)
		}
	}
	return w.inRange(t, "")
}

// parseOtherTime returns the instant, or else says what is wrong with the text.
func parseOtherTime(text string) (t time.Time, fault string) {
	if len(text) > maxTimeText {
		return t, "is not a time"
	}
	for _, pattern := range timePatterns {
		if match := pattern.FindStringSubmatch(text); match != nil {
			return assembleTime(func(name string) string { return match[pattern.SubexpIndex(name)] })
		}
	}
	switch match := dotNetDate.FindStringSubmatch(text); {
	case match != nil:
		millis, _ := strconv.ParseInt(match[1], 10, 64) // 18 digits fit
		return time.UnixMilli(millis), ""
	case slashDate.MatchString(text):
		return t, "does not show whether the day or the month comes first"
	case onlyDigits.MatchString(text):
		return t, "is a number in a string, so its unit is unknown"
	}
	return t, "is not a date and time in a known form"
}

// assembleTime lets Go's parser check the parts, once they are spelt as it expects.
func assembleTime(part func(name string) string) (t time.Time, fault string) {
	offset, zone := strings.ReplaceAll(part("offset"), ":", ""), part("zone")
	switch {
	case zone == "" && offset == "":
		return t, "has no zone offset"
	case !slices.Contains([]string{"", "Z", "UT", "UTC", "GMT"}, zone):
		return t, "gives its zone as an abbreviation, which can stand for several offsets"
	}
	offset = (cmp.Or(offset, "+00") + "0000")[:7]
	month := part("month")
	if i := slices.Index(months, month); i >= 0 {
		month = strconv.Itoa(i + 1)
	}
	second := cmp.Or(part("second"), "00") + "." + cmp.Or(part("fraction"), "0")
	leap := part("second") == "60"
	if leap {
		// Postgres and Kafka have no leap seconds. This keeps the event in its minute and in order.
		second = "59.999999"
	}
	t, err := time.Parse("2006 1 2 15 04 05.999999999 -070000",
		strings.Join([]string{part("year"), month, part("day"), part("hour"), part("minute"), second, offset}, " "))
	if err != nil || leap && t.UTC().Format("15:04") != "23:59" {
		return t, "is a date or a time that does not exist"
	}
	return t, ""
}
