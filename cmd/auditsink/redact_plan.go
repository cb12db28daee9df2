package main

import (
	"fmt"
	"strings"

	"github.com/auditsink/auditsink/internal/lifecycle/redact"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// printPlan prints what a request changes, the holds that it meets, and what it leaves in doubt.
func printPlan(r *redact.Result) {
	letters, reads := 0, 0
	for _, step := range r.Steps {
		if step.DeadLetter != "" {
			letters++
		} else if step.Read {
			reads++
		}
		fmt.Println(describeStep(step))
	}
	verb := "Changed"
	if r.DryRun {
		verb = "Would change"
	}
	fmt.Printf("%s %d of %d matching events, and %d dead letters.\n", verb, len(r.Steps)-letters-reads, r.Matched, letters)
	if reads > 0 {
		fmt.Printf("%s the search text of %d recorded reads.\n", verb, reads)
	}

	if len(r.Holds) > 0 {
		fmt.Println("\nLegal holds:")
	}
	for _, h := range r.Holds {
		effect := "is crossed by this request, for"
		if h.StopErasure {
			effect = "stops the erasure of"
		}
		fmt.Printf("- %s %s %d events and %d dead letters\n", h, effect, h.Events, h.DeadLetters)
	}
	if len(r.Stopped) > 0 {
		fmt.Println("\nNot changed, because a hold stops erasure:")
	}
	for _, step := range r.Stopped {
		fmt.Println("-", describeStep(step))
	}

	if len(r.Doubtful) == 0 {
		return
	}
	fmt.Println("\nDoubtful, and not erased:")
	for _, d := range r.Doubtful {
		fmt.Printf("- dead letter %s: %s\n", d.DeadLetter, terminal.Printable(d.Why))
	}
	fmt.Println("Look at each with `auditsink dead-letters show`. To erase some, run this again with --dead-letter TOPIC/PARTITION/OFFSET; for all, with --erase-doubtful.")
}

func describeStep(step redact.Step) string {
	kind, name, change := "event", step.Event.String(), strings.Join(step.Fields, ", ")
	switch {
	case step.Doubt != "":
		kind, name, change = "dead letter", step.DeadLetter, "its whole record, as asked, though "+step.Doubt
	case step.DeadLetter != "":
		kind, name, change = "dead letter", step.DeadLetter, "erased whole"
	case step.Read:
		kind = "recorded read"
	case len(step.Fields) == 0:
		change = "void"
	}
	for _, id := range step.Holds {
		change += fmt.Sprintf(" (under hold %d)", id)
	}
	return terminal.Printable(kind + " " + name + ": " + change)
}
