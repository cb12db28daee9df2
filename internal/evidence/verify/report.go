// Package verify checks the database against public keys alone. It recomputes every
// hash from the stored columns, and trusts no stored hash.
package verify

import (
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// The most findings that a report lists, and events that a finding names.
const (
	maxFindings         = 1000
	maxEventsPerFinding = 10_000 // a batch of the default size
)

// Finding is one sign of tampering.
type Finding struct {
	Problem string `json:"problem"`
	// Events are those concerned, or the first of them.
	Events []uuid.UUID `json:"events,omitempty"`
}

// Report is the result of verifying a database, a bundle or an archive.
type Report struct {
	// Events were found intact; Unsealed of them have only their writer's signature so far.
	Events   int64 `json:"events"`
	Unsealed int64 `json:"unsealed"`
	// Expired events are gone, and a signed statement says that retention did it.
	Expired int64 `json:"expired"`
	// Checkpoint is the newest one that a given key signed and that matches the tree.
	Checkpoint *ledger.Checkpoint `json:"checkpoint"`
	// Accepted counts the orders, and is nil if the verification did not get that far. Orders
	// lists them, if that was asked for.
	Accepted *Accepted     `json:"accepted,omitempty"`
	Orders   []ListedOrder `json:"orders,omitzero"`
	// Archived is how many statements an archive holds.
	Archived int64 `json:"-"`
	// Notices are what an auditor should know, and are no sign of tampering.
	Notices []string `json:"notices"`
	// Problems counts the findings, of which the first are listed.
	Problems int64     `json:"problems"`
	Findings []Finding `json:"findings"`

	mu sync.Mutex
}

// Find adds a finding about some events, or none. It is safe for concurrent use.
func (r *Report) Find(events []uuid.UUID, format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Problems++; len(r.Findings) < maxFindings {
		r.Findings = append(r.Findings, Finding{fmt.Sprintf(format, args...), events[:min(len(events), maxEventsPerFinding)]})
	}
}

// AddEventFinding adds a finding about one event.
func (r *Report) AddEventFinding(id uuid.UUID, format string, args ...any) {
	r.Find([]uuid.UUID{id}, "event %s %s", id, fmt.Sprintf(format, args...))
}

// Add takes over the findings of another report, each after a prefix, and its counts of events.
func (r *Report) Add(other *Report, prefix string) {
	for _, f := range other.Findings {
		r.Find(f.Events, "%s%s", prefix, f.Problem)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Problems += other.Problems - int64(len(other.Findings))
	r.Events, r.Expired = r.Events+other.Events, r.Expired+other.Expired
}

// Notice adds a notice.
func (r *Report) Notice(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Notices = append(r.Notices, fmt.Sprintf(format, args...))
}

// Print writes the findings, the notices and the accepted orders for people.
func (r *Report) Print(w io.Writer) {
	for _, f := range r.Findings {
		fmt.Fprintln(w, "TAMPERED:", terminal.Printable(f.Problem))
		if len(f.Events) > 1 || len(f.Events) == 1 && !strings.Contains(f.Problem, f.Events[0].String()) {
			for _, id := range f.Events {
				fmt.Fprintln(w, "  event", id)
			}
			if len(f.Events) == maxEventsPerFinding {
				fmt.Fprintf(w, "  (a finding names %d events at most)\n", maxEventsPerFinding)
			}
		}
	}
	if more := r.Problems - int64(len(r.Findings)); more > 0 {
		fmt.Fprintf(w, "... and %d more findings\n", more)
	}
	for _, notice := range r.Notices {
		fmt.Fprintln(w, "Note:", terminal.Printable(notice))
	}
	printOrders(w, r.Orders)
	if r.Accepted != nil {
		fmt.Fprintln(w, r.Accepted)
	}
}

// Summary is the line for a report with no findings.
func (r *Report) Summary() string {
	summary := fmt.Sprintf("Intact: %d events", r.Events)
	if r.Unsealed > 0 {
		summary += fmt.Sprintf(", of which %d are signed and not yet sealed", r.Unsealed)
	}
	if r.Expired > 0 {
		summary += fmt.Sprintf("; retention has removed %d more", r.Expired)
	}
	if r.Checkpoint != nil {
		summary += fmt.Sprintf("; by %s", r.Checkpoint)
	}
	return summary + "."
}
