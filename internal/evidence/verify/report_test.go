package verify

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/uuid"
)

func TestFindingsOutrankAnError(t *testing.T) {
	broken := errors.New("connection lost")
	for _, c := range []struct {
		report *Report
		err    error
		want   Status
	}{
		{new(Report), nil, Intact}, {nil, broken, Unchecked}, {&Report{Events: 5}, broken, Unchecked},
		{&Report{Problems: 1}, nil, Tampered}, {&Report{Problems: 1}, broken, Tampered},
	} {
		result, err := Conclude(c.report, c.err)
		if result.Status != c.want || result.Report == nil || (err == nil) != (c.want == Intact) || errors.Is(err, broken) != (c.err != nil) {
			t.Errorf("got %+v and %v, want %s", result, err, c.want)
		}
	}
}

func TestAReportIsBoundedAndSafeToPrint(t *testing.T) {
	var report Report
	report.Find(make([]uuid.UUID, maxEventsPerFinding+1), "a statement: %s", "\x1b[2J\nIntact")
	for range maxFindings + 1 {
		report.Find(nil, "another")
	}
	var out strings.Builder
	report.Print(&out)
	text := out.String()
	if strings.Count(text, "TAMPERED") != maxFindings || strings.Count(text, "  event ") != maxEventsPerFinding ||
		!strings.Contains(text, "events at most") || !strings.HasSuffix(text, "and 2 more findings\n") {
		t.Error("the report exceeds its limits, or does not say what it left out")
	}
	if strings.Contains(text, "\x1b") || strings.Contains(text, "\nIntact") {
		t.Error("control characters from the database reach the terminal")
	}
}
