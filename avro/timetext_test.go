package avro

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/schemas"
)

func TestTimesAsOtherProgramsPrintThem(t *testing.T) {
	d := decoderFor(t, commandWith(str), Options{})
	for want, texts := range map[time.Time][]string{
		noon: {
			"2026-03-01T12:00Z", "2026-03-01T13:00+01:00[Europe/Paris]", "2026-03-01T12:00:00Z[UTC]", "2026-03-01T13:00:00+01:00[Europe/Paris][u-ca=iso8601]",
			"2026-03-01T12:00:00.000+0000", "2026-03-01T12:09:21+00:09:21", "20260301T120000Z", "20260301T130000+0100",
			"Sun Mar 01 12:00:00 UTC 2026", "Sun Mar 01 13:00:00 GMT+01:00 2026", "Sun, 1 Mar 2026 12:00:00 GMT", "Sun, 01 Mar 2026 07:00:00 -0500",
			"2026-03-01 12:00:00+00", "2026-03-01 04:00:00-08", "Sun Mar 01 12:00:00 2026 UTC", "Sun 01 Mar 09:00:00 2026 -03", "01.03.2026 12:00:00 UTC",
			"2026-03-01 12:00:00Z", "2026-03-01 17:30:00 +05:30", "01.03.2026 13:00:00 +01:00", "2026/03/01 21:00:00 +09:00",
			"/Date(1772366400000)/", `\/Date(1772366400000+0100)\/`, "2026-03-01 12:00:00 UTC", "2026-03-01 13:00:00 +0100 CET", " 2026-03-01T12:00:00Z\n",
		},
		noon.Add(123456 * time.Microsecond): {
			"2026-03-01 12:00:00.123456+00", "2026-03-01T13:00:00.1234567+01:00", "2026-03-01 12:00:00.1234567 +00:00", "2026-03-01T12:00:00,123456789+0000",
		},
		time.Date(2016, 12, 31, 23, 59, 59, 999999000, time.UTC): {"2016-12-31T23:59:60Z", "2016-12-31T23:59:60.5Z", "2017-01-01T08:59:60+09:00"},
	} {
		for _, text := range texts {
			var e event
			if err := d.Command(t.Context(), framed(1, wire(head, text)), &e); err != nil || !e.EventTime.Equal(want) {
				t.Errorf("%q: got %v, %v", text, e.EventTime, err)
			}
		}
	}
}

func TestATimeThatNeedsAGuessIsRefusedWithItsCause(t *testing.T) {
	d := decoderFor(t, commandWith(str), Options{})
	for cause, texts := range map[string][]string{
		"has no zone":      {"2026-03-01 12:00:00", "2026-03-01T12:00", "2026-03-01T12:00:00.1234567", "2026-03-01T12:00:00[Europe/Paris]", "Sun Mar 01 12:00:00 2026"},
		"abbreviation":     {"Sun Mar 01 12:00:00 CST 2026", "2026-03-01 12:00:00 IST", "2026-03-01 12:00:00 CET+01"},
		"day or the month": {"3/1/2026 12:00:00 PM +00:00", "03/01/2026 12:00:00 UTC"},
		"unit":             {"1772366400000", "1772366400.5"},
		"does not exist":   {"2026-02-30 12:00:00+00", "2026-03-01T12:00:60Z", "2026-03-01 12:00:00+99", "Sun Foo 01 12:00:00 UTC 2026"},
		"known form":       {"", "2026-03-01", "infinity", "2026-03-01 12:00:00+00 BC", "2026-03-01 01:00:00 +00:00 PM", "2026-03-01 01:00:00 PM UTC"},
	} {
		for _, text := range texts {
			t.Run(text, func(t *testing.T) {
				wantRefusal(t, d.Command(t.Context(), framed(1, wire(head, text)), new(event)), schemas.ReasonInvalidField, cause)
			})
		}
	}
}
