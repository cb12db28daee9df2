// Package report makes the reports that are handed to auditors, as one HTML page or as CSV.
//
// A Definition is a YAML file whose sections are search expressions. A Job fills in its parameters, counts
// every section in one snapshot, and then writes the result together with what it rests on.
package report

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// Definition says what a report shows. docs/reports.md describes its keys.
type Definition struct {
	Version     string   `yaml:"version" json:"-"`
	Name        string   `yaml:"name" json:"name"`
	Title       string   `yaml:"title" json:"title"`
	Description string   `yaml:"description" json:"description,omitempty"`
	Supports    []string `yaml:"supports" json:"supports,omitempty"`
	Notes       []string `yaml:"notes" json:"-"`
	// Parameters has the description of each value that must be given.
	Parameters map[string]string `yaml:"parameters" json:"parameters,omitempty"`
	Handout    *Handout          `yaml:"handout" json:"-"`
	Sections   []*Section        `yaml:"sections" json:"-"`

	// Text is the YAML. file is empty if it is built in.
	Text []byte `yaml:"-" json:"-"`
	file string
}

// Handout makes a report one for its person to read.
type Handout struct {
	// Impersonal are the target types that are nobody's personal data.
	Impersonal []string `yaml:"impersonal"`
}

// Section is one selection of events, with its charts and tables.
type Section struct {
	Title       string    `yaml:"title"`
	Description string    `yaml:"description"`
	Query       string    `yaml:"query"`
	From        string    `yaml:"source"`
	Columns     []string  `yaml:"columns"`
	Charts      []string  `yaml:"charts"`
	GroupBy     []string  `yaml:"groupBy"`
	List        *bool     `yaml:"list"`
	Approval    *Approval `yaml:"approval"`
}

// Approval divides a section's events into those that somebody else had approved, and the rest.
type Approval struct {
	Show      string   `yaml:"show"`
	Key       []string `yaml:"key"`
	Requested string   `yaml:"requested"`
	Approved  string   `yaml:"approved"`
	Rejected  string   `yaml:"rejected"`
}

// The values of Section.From.
const (
	fromEvents   = "events"
	fromSearches = "searches"
	fromLetters  = "deadLetters"
)

// Person is the parameter that names a person, as TYPE/ID.
const Person = "person"

// These limits bound a report's memory.
const maxSections, maxColumns, maxCharts = 20, 20, 4

var (
	reportName    = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`)
	parameterName = regexp.MustCompile(`^[a-z][a-zA-Z0-9]{0,31}$`)
	// Options are the API's parameters that every report takes.
	Options = []string{"from", "to", "format", "q"}
)

// ParameterNames returns the names of the report's parameters, sorted.
func (d *Definition) ParameterNames() []string { return slices.Sorted(maps.Keys(d.Parameters)) }

// Takes reports whether the report has a parameter.
func (d *Definition) Takes(name string) bool {
	_, has := d.Parameters[name]
	return has
}

// check validates a definition, and fills in its defaults.
func (d *Definition) check() error {
	switch {
	case d.Version != "1":
		return errors.New(`a report starts with "version: 1"`)
	case !reportName.MatchString(d.Name):
		return errors.New("name must be 1 to 64 lower-case letters, digits, - or _")
	case len(d.Sections) == 0 || len(d.Sections) > maxSections || slices.Contains(d.Sections, nil):
		return fmt.Errorf("sections must list from 1 to %d sections, none of them empty; is the file complete?", maxSections)
	case d.Handout != nil && !d.Takes(Person):
		return errors.New("a handout needs the parameter person")
	}
	d.Title = cmp.Or(strings.TrimSpace(d.Title), d.Name)
	examples, used := map[string]string{}, map[string]bool{}
	for _, name := range d.ParameterNames() {
		if !parameterName.MatchString(name) || slices.Contains(Options, name) {
			return fmt.Errorf("the parameter %q must be letters and digits, start in lower case, and not be %s", name, strings.Join(Options, ", "))
		}
		examples[name] = ""
	}
	for i, s := range d.Sections {
		if err := d.checkSection(s, examples, used); err != nil {
			return fmt.Errorf("section %d: %w", i+1, err)
		}
	}
	// A report that took a person and showed everybody would be the worst kind of slip.
	for _, name := range d.ParameterNames() {
		if !used[name] {
			return fmt.Errorf("no query uses the parameter %s: write it as a value, as in entity:$%[1]s", name)
		}
	}
	return nil
}

func (d *Definition) checkSection(s *Section, parameters map[string]string, used map[string]bool) error {
	s.Title, s.From = strings.TrimSpace(s.Title), cmp.Or(s.From, fromEvents)
	switch {
	case s.Title == "":
		return errors.New("it needs a title")
	case !slices.Contains([]string{fromEvents, fromSearches, fromLetters}, s.From):
		return fmt.Errorf("source must be %s, %s or %s", fromEvents, fromSearches, fromLetters)
	case (s.From == fromEvents) != (strings.TrimSpace(s.Query) != ""):
		return errors.New("it needs either a query or another source; is the file complete?")
	case s.From == fromSearches && !d.Takes(Person):
		return errors.New("searches need the parameter person")
	case s.From == fromLetters && (len(s.Columns)+len(s.Charts)+len(s.GroupBy) > 0 || s.List != nil), s.From != fromEvents && s.Approval != nil:
		return errors.New("dead letters take only a title and a description, and only a query takes approval")
	case d.Handout != nil && s.Approval != nil:
		return errors.New("a handout takes no approval, which would name other people")
	case len(s.Columns) > maxColumns || len(s.GroupBy) > maxColumns || len(s.Charts) > maxCharts:
		return fmt.Errorf("it may have %d columns and %d charts", maxColumns, maxCharts)
	}
	for _, name := range slices.Concat(s.Columns, s.Charts, s.GroupBy) {
		if name == "" || strings.Contains(name, ",") || name != strings.TrimSpace(name) || slices.Contains(csvOnlyColumns, name) || name == approvalColumn && s.Approval == nil {
			return fmt.Errorf("%q is no column here: write a list such as [source, detail.KEY]", name)
		}
	}
	queries := []*string{&s.Query}
	if a := s.Approval; a != nil {
		notDetail := func(key string) bool { return !strings.HasPrefix(key, "detail.") }
		if a.Show != "with" && a.Show != "without" || a.Approved == "" || len(a.Key) == 0 || slices.ContainsFunc(a.Key, notDetail) {
			return errors.New("approval needs show (with or without), approved (a query) and key (a list such as [detail.change.ticketId])")
		}
		queries = append(queries, &a.Requested, &a.Approved, &a.Rejected)
	}
	for _, text := range queries {
		// The commands that a report prints are each one line.
		if *text = strings.TrimSpace(strings.ReplaceAll(*text, "\n", " ")); *text != "" {
			if err := checkTemplate(*text, parameters, used); err != nil {
				return fmt.Errorf("query %q: %w", *text, err)
			}
		}
	}
	return nil
}
