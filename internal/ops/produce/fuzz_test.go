package produce

import (
	"strings"
	"testing"
	"time"
)

// FuzzParseTime requires that an accepted time fits the command schema, reads
// back equal, and agrees with the standard library where that reads it too.
func FuzzParseTime(f *testing.F) {
	for _, seed := range []string{
		"2026-03-29T14:30:00.250+01:00", "0001-01-01T00:00:00+00:01", "9999-12-31T23:59:59.999Z", "2026-03-29T14:30:00.1234Z",
		"20260329T143000Z", "29.03.2026 16:30:00", "3/29/2026 12:30 AM", "Sun, 29 Mar 2026 14:30:00 GMT", "2026年3月29日 9:05",
		"1774794600000", "1e12", "2026-03-29 14:30+99", "",
	} {
		f.Add(seed)
	}
	options := ReadOptions{Zone: time.FixedZone("", 3600)}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := options.parseTime(text)
		if err != nil {
			return
		}
		if want, err := time.Parse(time.RFC3339Nano, text); got.Nanosecond()%1e6 != 0 || err == nil && !got.Equal(want) {
			t.Fatalf("%q was read as %v", text, got)
		}
		if again, err := options.parseTime(got.Format(time.RFC3339Nano)); err != nil || !again.Equal(got) {
			t.Fatalf("%q was read as %v, and that as %v, %v", text, got, again, err)
		}
	})
}

// FuzzRead requires that an error names the input, and that the commands which
// were read come back equal from what Print writes.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		line, "[" + line + "," + line + "]", "\ufeff" + line, line[:60], "[]", "", "\xff\xfe[\x00]\x00", "\xff\xfe\x00\xd8",
		with(`"é😀"`, `{"b":[1.50,true,{}],"c":"<\u0000>"}`), with(`"é😀"`, `null`), with(`"a":`, `"a.b":1,"a":{"b":2},"c":`),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		printed, err := read(text, ReadOptions{})
		if err != nil && !strings.HasPrefix(err.Error(), "in:") {
			t.Fatalf("the error does not say where: %v", err)
		}
		if printed == "" {
			return
		}
		if again, err := read(printed, ReadOptions{}); err != nil || again != printed {
			t.Fatalf("%s came back as %s, %v", printed, again, err)
		}
	})
}
