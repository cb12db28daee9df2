package duration

import (
	"errors"
	"math"
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "0d": 0, "250ms": 250 * time.Millisecond, "6m": 6 * time.Minute, "1h30m": 90 * time.Minute, "8H": 8 * time.Hour,
		"90d": 2160 * time.Hour, " 90D ": 2160 * time.Hour, "2w": 336 * time.Hour, "7y": 61320 * time.Hour,
		"1d12h": 36 * time.Hour, "1.5d": 36 * time.Hour, "-1d12h": -36 * time.Hour, "+1d": 24 * time.Hour, "292y": 292 * 8760 * time.Hour,
	} {
		if got, err := Parse(text); err != nil || got != want {
			t.Errorf("Parse(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for want, texts := range map[error][]string{
		errSyntax:   {"", "-", "90", "d", "6M", "6mo", "1d2", "1,5d", "1d-1h", "--1d", "1e3d", "90 days", "2024-01-01"},
		errOverflow: {"293y", "585y", "106752d", "200y200y", "292y9999h", "99999999999999999999s"},
	} {
		for _, text := range texts {
			if got, err := Parse(text); !errors.Is(err, want) {
				t.Errorf("Parse(%q) = %v, %v; want %v", text, got, err, want)
			}
		}
	}
}

// FuzzParse checks that a duration which Go reads keeps its meaning.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"1h2m3.5s", "-.5h", "1.s", "3\u00b5s", "3\u03bcs", "+0", "2562047h47m16.854775807s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := Parse(text)
		if want, refused := time.ParseDuration(text); refused == nil && want != math.MinInt64 && (err != nil || got != want) {
			t.Errorf("Parse(%q) = %v, %v; want %v", text, got, err, want)
		}
	})
}
