package reconcile

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Problem is the stable code for what is wrong with a record.
type Problem string

// The problems. docs/operating.md explains each.
const (
	MissingInPostgres       Problem = "missing_in_postgres"
	TwiceInPostgres         Problem = "twice_in_postgres"
	AlteredInPostgres       Problem = "altered_in_postgres"
	MissingOnTopic          Problem = "missing_on_topic"
	TwiceOnTopic            Problem = "twice_on_topic"
	OtherDispositionOnTopic Problem = "other_fate_on_topic"
	NoInput                 Problem = "no_input"
)

// Finding names a record that is not accounted for.
type Finding struct {
	event.Coordinates
	Problem Problem `json:"problem"`
}

// Report is the result of a reconciliation.
type Report struct {
	Ranges  []postgres.Range `json:"ranges"`
	Records int64            `json:"records"`
	// These four count the records that are accounted for.
	Events      int64 `json:"events"`
	Duplicates  int64 `json:"duplicates"`
	DeadLetters int64 `json:"deadLetters"`
	Requests    int64 `json:"retryRequests"`
	// ExpiredLetters are those of DeadLetters that only Postgres still holds.
	ExpiredLetters int64 `json:"expiredDeadLetters"`
	// Pending and Removed count offsets that could not be checked.
	Pending int64 `json:"pendingOffsets"`
	Removed int64 `json:"removedOffsets"`
	// Incomplete means that the pending offsets leave the question open.
	Incomplete bool     `json:"incomplete"`
	Gaps       []string `json:"gaps"`
	// Problems counts all findings, of which Findings lists the first.
	Problems int64     `json:"problems"`
	Findings []Finding `json:"findings"`
	// Derived describes each table that is derived from the events and does not match them.
	Derived []string `json:"derived"`
	// Unchecked describes each of them that could not be compared, and a lake that was not.
	Unchecked []string `json:"unchecked,omitempty"`
	// Lake is nil if no lake was compared.
	Lake *LakeReport `json:"lake,omitempty"`
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) error {
	var out strings.Builder
	for _, f := range r.Findings {
		fmt.Fprintf(&out, "%s/%d/%d  %s\n", f.Topic, f.Partition, f.Offset, f.Problem)
	}
	for _, gap := range r.Gaps {
		fmt.Fprintln(&out, "Gap:", gap)
	}
	fmt.Fprintf(&out, "Read %d records. Accounted for: %d events, %d duplicates, %d dead letters, %d retry requests.\n",
		r.Records, r.Events, r.Duplicates, r.DeadLetters, r.Requests)
	note := func(n int64, what string) {
		if n > 0 {
			fmt.Fprintln(&out, n, what)
		}
	}
	note(r.Problems-int64(len(r.Findings)), "more problems were found; --limit lists more.")
	note(r.ExpiredLetters, "of the dead letters are in Postgres alone, and older than what their topic has kept.")
	note(r.Pending, "offsets were not ingested yet, and were not checked.")
	note(r.Removed, "offsets were removed by retention before they could be checked.")
	for _, line := range slices.Concat(r.Derived, r.Unchecked) {
		fmt.Fprintln(&out, line)
	}
	r.Lake.print(&out)
	if r.Problems == 0 && len(r.Gaps) == 0 && len(r.Derived) == 0 && r.Records > 0 && (r.Lake == nil || r.Lake.Problems == 0) {
		fmt.Fprintln(&out, "Every record that was read has exactly one fate, and both sinks agree on it.")
	}
	_, err := io.WriteString(w, out.String())
	return err
}
