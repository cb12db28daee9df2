package checker

import (
	"fmt"
	"strings"
)

// Findings counts the faults of one kind, and describes the first few.
type Findings struct {
	Count    int
	Examples []string
}

func (f *Findings) add(format string, args ...any) {
	if f.Count++; f.Count <= 10 {
		f.Examples = append(f.Examples, fmt.Sprintf("%.1500s", fmt.Sprintf(format, args...)))
	}
}

// Report is the outcome of a check.
type Report struct {
	// Sent counts the input. Events, Duplicates and DeadLetters count its rows
	// in Postgres, and OwnEvents those that auditsink wrote about itself.
	Sent, Events, Duplicates, DeadLetters, OwnEvents int
	// Targets counts the keys of the latest topic, and LatestRecords its records.
	Targets, LatestRecords int

	Lost             Findings // missing from a sink
	Duplicated       Findings // more than once in a sink
	Altered          Findings // in a sink with other content
	ValidRefused     Findings // valid, and among the dead letters
	WrongDisposition Findings // another disposition, reason or message than was wanted
	Unexpected       Findings // in a sink, though never sent or never committed
	Scattered        Findings // a target on more than one partition
	WrongLatest      Findings // the latest topic differs from SQL, or went back in time
	Offsets          Findings // an offset that is not at the end of its partition
	Miscounted       Findings // a row of audit.counts that differs from the events
}

// Faults returns the kinds of fault that were found, by name.
func (r *Report) Faults() map[string]Findings {
	faults := map[string]Findings{}
	for name, f := range map[string]Findings{
		"lost": r.Lost, "duplicated": r.Duplicated, "altered": r.Altered, "valid but refused": r.ValidRefused,
		"wrong disposition": r.WrongDisposition, "unexpected": r.Unexpected, "scattered": r.Scattered,
		"wrong latest": r.WrongLatest, "offsets": r.Offsets, "miscounted": r.Miscounted,
	} {
		if f.Count > 0 {
			faults[name] = f
		}
	}
	return faults
}

// OK reports whether nothing is wrong.
func (r *Report) OK() bool { return len(r.Faults()) == 0 }

func (r *Report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d sent: %d events, %d duplicates, %d dead letters; %d own events; %d targets",
		r.Sent, r.Events, r.Duplicates, r.DeadLetters, r.OwnEvents, r.Targets)
	for name, f := range r.Faults() {
		fmt.Fprintf(&text, "\n%s: %d\n  %s", name, f.Count, strings.Join(f.Examples, "\n  "))
	}
	return text.String()
}
