package filter

import (
	"strings"
	"testing"
)

func TestWhatCanBeAScope(t *testing.T) {
	for expression, want := range map[string]string{
		"service:loans": "", "-service:hr from:2026-01-01": "", "detail.to:30d now": "",
		"": "blank", " \n": "blank", "()": "position", "a) OR (b": "position 2", "service:": "position", "a\x00": "position",
		"from:30d": "position 6: a scope takes no relative time", "a OR -(to:now)": "relative time", `from:(2026-01-01 OR "1h")`: "relative time",
	} {
		if err := CheckScope(expression); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", expression, err, want)
		}
	}
}
