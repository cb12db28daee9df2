package produce

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func inBerlin(t *testing.T) ReadOptions {
	t.Helper()
	zone, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	return ReadOptions{Zone: zone}
}

func TestSpellingsOfOneInstant(t *testing.T) {
	want := time.Date(2026, 3, 29, 14, 30, 0, 0, time.UTC) // Berlin's first day of summer time
	for _, text := range []string{
		"2026-03-29T14:30:00Z", " 2026-03-29t14:30:00.000000z ", "2026-03-29 14:30 UTC", "2026-03-29 20:00:00+05:30",
		"2026-03-29 09:30:00,000 -0500", "2026-03-29 15:30:00+01", "20260329T143000Z", "2026/3/29 16:30", "29.03.2026 16:30:00",
		"3/29/2026 4:30 PM", "Sun, 29 Mar 2026 14:30:00 GMT", "March 29, 2026 at 4:30:00 pm", "1774794600000",
	} {
		if got, err := inBerlin(t).parseTime(text); !got.Equal(want) || err != nil {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	got, err := ReadOptions{TruncateTime: true}.parseTime("2026-03-29T14:30:00.1239Z")
	if !got.Equal(want.Add(123*time.Millisecond)) || err != nil {
		t.Errorf("truncated: got %v, %v", got, err)
	}
}

func TestTimesThatWouldNeedAGuess(t *testing.T) {
	for text, want := range map[string]string{
		"01/02/2026 10:00Z":         "ambiguous",
		"2026-10-25 02:30":          "occurs twice",
		"2026-03-29 02:30":          "does not exist",
		"2026-03-29T14:30:00.1234Z": "--truncate-time",
		"1774794600":                "milliseconds",
		"20260329143000":            "milliseconds",
		"2026-03-29":                "time of day",
		"2026-03-29 14:30 IST":      "known zone",
		"2026-03-29 14:30.5Z":       "no date",
		"2026-02-30T10:00:00Z":      "no date",
		"9999-12-31T23:00:00-05:00": "outside the years",
	} {
		if got, err := inBerlin(t).parseTime(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, %v; want %s", text, got, err, want)
		}
	}
}
