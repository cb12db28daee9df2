package report

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// This file has what both formats say about a report itself.

const disclaimer = "This report is evidence for an assessment. It is no certification, and does not show that any control or law is complied with. " +
	"It knows only what services have logged."

const checkpointFact = "Checkpoint"

type fact struct{ Name, Text string }

// Facts say what was asked for, and of which state of the log.
func (m *making) Facts() []fact {
	var facts []fact
	for _, name := range m.ParameterNames() {
		facts = append(facts, fact{heading(name), m.Values[name]})
	}
	from, to := "the start of the log", "the end of the log"
	if !m.Period.From.IsZero() {
		from = exact(m.Period.From.Time)
	}
	if !m.Period.To.IsZero() {
		to = "before " + exact(m.Period.To.Time)
	}
	facts = append(facts, fact{"Period", "From " + from + " to " + to + ". All times are in UTC."})
	if m.Query != "" {
		facts = append(facts, fact{"Narrowed to", m.Query})
	}
	checkpoint := "None."
	if c := m.basis.checkpoint; c != nil {
		checkpoint = fmt.Sprintf("Signed at %s, for %s of the ledger %s, with the root %s.", exact(c.Time), counted(int(c.Size), "statement"), c.Origin(), c.Root)
	}
	return append(facts, fact{"Made", exact(m.basis.at.Truncate(time.Second)) + ", from one snapshot of the log, as the report " + m.Name + "."},
		fact{checkpointFact, checkpoint})
}

func exact(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// caveats are the ways in which the report is less than it seems.
func (m *making) caveats() (caveats []string) {
	add := func(applies bool, format string, args ...any) {
		if applies {
			caveats = append(caveats, fmt.Sprintf(format, args...))
		}
	}
	b := m.basis
	_, untrusted := m.reader.LedgerKeys.OpenCheckpoint(b.note)
	add(b.note == "", "Nothing is signed: the log has no checkpoint, because it runs with no signing key or has only just started. A change to these events could not be proved.")
	add(b.note != "" && (b.checkpoint == nil || len(m.reader.LedgerKeys) > 0 && untrusted != nil),
		"The newest checkpoint is malformed, or signed by no key that is trusted here. Run `auditsink verify`.")
	if b.dropped != nil {
		switch months := strings.Join(b.dropped.Months, ", "); {
		case m.loaded:
			add(true, "The events of %s have expired from the database. Those that were loaded from the archive are in this report, and any others are missing.", months)
		case m.Handout != nil:
			add(true, "This copy may be incomplete. The entries of %s have expired from our database. If we keep an archive, it may still hold some about you, "+
				"and it was not searched. You can ask us for them.", months)
		default:
			add(true, "Retention has dropped the events of %s from the database, so they are not in this report. %s", months, b.dropped.Advice())
		}
	}
	if scope := m.reader.Scope; scope != nil {
		add(true, "The reader's scope narrowed this report to events that match %s. Any other event, an approval too, is missing from it.", scope.Meant.Query)
	}
	for _, p := range m.parts {
		add(b.checkpoint != nil && p.unsealed > 0, "%s: not sealed yet, and so not covered by the checkpoint: %s of %s.", p.Title, number(p.unsealed), counted(p.Total, "event"))
		add(p.Cut(), "%s: only the first %s of %s are listed. The counts and charts cover them all, and the CSV lists them all.", p.Title, number(len(p.kept)), counted(p.Total, "event"))
		add(p.groups != nil && p.groups.rest.count > 0, "%s: there are too many groups to count each apart. Choose a shorter period.", p.Title)
		add(p.Withheld != "", "%s: %s", p.Title, p.Withheld)
	}
	for _, warning := range distinct(m.warnings) {
		add(true, "About the filter: %s", warning)
	}
	return caveats
}

// Rule says in words or as an expression what a section selects.
func (p *part) Rule() string {
	switch {
	case p.From == fromLetters && p.m.person != nil:
		return "dead letters whose bytes contain " + p.m.person.id
	case p.From == fromLetters:
		return "dead letters, by the time of their refusal"
	case p.From == fromSearches:
		return p.Filter + ", where detail.filter has the id " + p.m.person.id
	case p.approvals != nil:
		return fmt.Sprintf("%s, %s an approval among %s, of the same target and %s", p.Filter, p.Approval.Show, p.approvals.filter, strings.Join(p.Approval.Key, " or "))
	}
	return p.Filter
}

// Summary is the section's result in a few words.
func (p *part) Summary() string {
	switch {
	case p.Obstacle() != "":
		return "does not apply"
	case p.Withheld != "":
		return "not counted"
	}
	return number(p.Total)
}

// step is one thing to do in order to verify the report.
type step struct {
	Why      string
	Commands []string
}

// Steps returns commands for a POSIX shell, which can be run as they are once KEY.pub is there.
func (m *making) Steps() (steps []step) {
	c := m.basis.checkpoint
	if c == nil {
		steps = append(steps, step{Why: "With no checkpoint nothing can be proved. The commands below read the events again, for comparison. They need the database."})
	} else {
		lines := strings.Split(strings.TrimSuffix(c.Note, "\n"), "\n")
		for i, line := range lines {
			lines[i] = shellQuote(line)
		}
		steps = append(steps, step{
			"Making a report checks no hash, and the report is not signed. To check that the log is intact and continues this report's checkpoint, " +
				"run these with access to the database. KEY.pub is the log's public key, which you should have from another source.",
			[]string{`printf '%s\n' ` + strings.Join(lines, " ") + " > report.checkpoint", "auditsink verify --key KEY.pub --checkpoint report.checkpoint"},
		})
	}
	var commands []string
	add := func(name string, period filter.Range, expression string) {
		var flags string
		if !period.From.IsZero() {
			flags += " --from " + exact(period.From.Time)
		}
		if !period.To.IsZero() {
			flags += " --to " + exact(period.To.Time)
		}
		if m.reader.Scope != nil {
			expression = join("AND", expression, m.reader.Scope.Meant.Query)
		}
		if flags += " --query " + shellQuote(expression); c == nil {
			commands = append(commands, "auditsink query"+flags+" -o "+name+".csv")
		} else {
			commands = append(commands, "auditsink prove"+flags+" -o "+name+".jsonl && auditsink verify --key KEY.pub --bundle "+name+".jsonl")
		}
	}
	for _, p := range m.parts {
		if p.Total == 0 || p.From == fromLetters {
			continue
		}
		name := "section-" + strconv.Itoa(p.Number)
		add(name, m.Period, p.Filter)
		if a := p.approvals; a != nil && !a.first.IsZero() {
			add(name+"-approvals", filter.Range{From: filter.Time{Time: a.first}, To: filter.Time{Time: a.last.Add(time.Microsecond)}}, a.filter)
		}
	}
	if len(commands) > 0 {
		steps = append(steps, step{"Each of these writes a file with the events behind a section, to be compared by their ids. A .jsonl file is an evidence bundle, " +
			"which verifies offline. A file has every event that its query matches, whole: it may have more than the section, and other people's data.", commands})
	}
	if m.loaded {
		steps = append(steps, step{Why: "Those files lack the events that were loaded from the archive. `auditsink verify` checks them while they are loaded."})
	}
	return steps
}

func shellQuote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

// number writes thousands with commas.
func number(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", number(n/1000), n%1000)
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}
