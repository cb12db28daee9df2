package verify

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// The kinds of a ListedOrder.
const (
	kindRedaction  = "redaction"
	kindCorrection = "correction"
	kindVoiding    = "voiding"
	kindDrop       = "drop"
	kindAdoption   = "adoption"
	kindRetry      = "retry"
	kindErasure    = "erasure"
	kindHold       = "hold"
	kindRelease    = "release"
	kindPolicy     = "policy"

	kindLakeDrop      = "lake drop"
	kindLakeForgotten = "lake forgotten"
)

// Count is how many orders of one kind were accepted.
type Count struct {
	Count int64 `json:"count"`
	// NotVerified of them have no signature by a given key.
	NotVerified int64 `json:"notVerified"`
	// Items is how many dead letters the retries name, or statements the adoptions.
	Items int64 `json:"items,omitempty"`
}

// Accepted counts what has changed the log, or decided what may leave it, with the ledger's consent.
type Accepted struct {
	Redactions  Count `json:"redactions"`
	Corrections Count `json:"corrections"`
	Voidings    Count `json:"voidings"`
	Drops       Count `json:"drops"`
	Adoptions   Count `json:"adoptions"`
	Retries     Count `json:"retries"`
	// Erasures are those of dead letters, and Releases those of holds.
	Erasures Count `json:"erasures"`
	Holds    Count `json:"holds"`
	Releases Count `json:"releases"`
	Policies Count `json:"policies"`
	// LakeDrops are those of the lake's own retention.
	LakeDrops      Count `json:"lakeDrops,omitzero"`
	LakesForgotten Count `json:"lakesForgotten,omitzero"`
}

// countedKind ties a kind to its count and its words. A kind that is not always printed is left
// out when there is none of it.
type countedKind struct {
	*Count
	kind, plural, items string
	always              bool
}

func (a *Accepted) kinds() []countedKind {
	return []countedKind{
		{&a.Redactions, kindRedaction, "redactions", "", true},
		{&a.Corrections, kindCorrection, "corrections", "", true},
		{&a.Voidings, kindVoiding, "voidings", "", true},
		{&a.Drops, kindDrop, "drops", "", true},
		{&a.Adoptions, kindAdoption, "adoptions", "statements", true},
		{&a.Retries, kindRetry, "retries", "dead letters", true},
		{&a.Erasures, kindErasure, "erasures of dead letters", "", false},
		{&a.Holds, kindHold, "holds", "", false},
		{&a.Releases, kindRelease, "releases of holds", "", false},
		{&a.Policies, kindPolicy, "retention policies", "", false},
		{&a.LakeDrops, kindLakeDrop, "drops from the lake", "", false},
		{&a.LakesForgotten, kindLakeForgotten, "lakes forgotten", "", false},
	}
}

func (a *Accepted) add(o ListedOrder) {
	for _, k := range a.kinds() {
		if k.kind != o.Kind {
			continue
		}
		k.Count.Count++
		if k.Items += o.Items; !o.Verified {
			k.NotVerified++
		}
	}
}

// String is the line that every finished verification prints.
func (a *Accepted) String() string {
	var parts []string
	for _, k := range a.kinds() {
		if k.Count.Count == 0 && !k.always {
			continue
		}
		part := fmt.Sprintf("%d %s", k.Count.Count, k.plural)
		if k.Items > 0 {
			part += fmt.Sprintf(" of %d %s", k.Items, k.items)
		}
		if k.NotVerified > 0 {
			part += fmt.Sprintf(" (%d %s)", k.NotVerified, event.NotVerified)
		}
		parts = append(parts, part)
	}
	return "Accepted: " + strings.Join(parts, ", ") + "."
}

// ListedOrder is an order that was accepted. Time and Operator are missing where only a statement
// without them is left of it.
type ListedOrder struct {
	// Statement is its index in the ledger, or that of its own event's batch.
	Statement int64     `json:"statement"`
	Time      time.Time `json:"time,omitzero"`
	Kind      string    `json:"kind"`
	Target    string    `json:"target,omitempty"`
	Items     int64     `json:"items,omitempty"`
	// Operator is a mere claim unless Verified is set.
	Operator string   `json:"operator,omitempty"`
	Verified bool     `json:"verified"`
	Signers  []string `json:"signers,omitempty"`
	// Event is the own event that records it.
	Event uuid.UUID `json:"event,omitzero"`
}

func printOrders(w io.Writer, orders []ListedOrder) {
	if len(orders) == 0 {
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "STATEMENT\tTIME\tKIND\tTARGET\tVERIFICATION\tOPERATOR")
	for _, o := range orders {
		at, target, verification := "-", o.Target, event.NotVerified
		if !o.Time.IsZero() {
			at = o.Time.UTC().Format(time.RFC3339)
		}
		for _, k := range new(Accepted).kinds() {
			if k.kind == o.Kind && k.items != "" {
				target = fmt.Sprintf("%d %s", o.Items, k.items)
			}
		}
		if o.Verified {
			verification = "signed by " + strings.Join(o.Signers, " and ")
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\n", o.Statement, at, o.Kind, cell(target), verification, cell(o.Operator))
	}
	_ = table.Flush() // as with the rest of the report, a closed pipe is the reader's affair
}

// cell quotes a text that has spaces where it could pass for further columns. Whoever runs the
// database can choose the operator and the target of an order that is not verified.
func cell(text string) string {
	if strings.Contains(text, "  ") || strings.Contains(text, "signed") || strings.Contains(text, "\t") {
		return fmt.Sprintf("%q", text)
	}
	return terminal.Printable(cmp.Or(text, "-"))
}
