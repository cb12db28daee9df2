package report

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Job is one report to be made.
type Job struct {
	*Definition
	Period filter.Range
	// Values has the parameters.
	Values map[string]string
	// Query narrows every section. It may be empty.
	Query string
	// Format is html or csv.
	Format string
	// MayReadLetters lets the report look for the person's id in dead letters. By trying one id after another,
	// anybody else could spell out what they hold.
	MayReadLetters bool
	// Grew, if set, is called as for an export: before more than largeReport events are listed, ten times as many, and so on.
	Grew func(events int) error

	// Counted is how many events the sections have in all. It is final before the first byte is written.
	Counted int
	// Caveats are what the report says that its reader must not miss.
	Caveats []string
	// Loadable are the months that retention has dropped, if the report would read them once they are loaded from the archive.
	Loadable []string
}

// largeReport is the size of a large export. A test lowers it.
var largeReport = 10_000

// NotApplicableError takes the place of a report that the catalogue would leave empty whatever had happened.
type NotApplicableError struct{ Report, Obstacle string }

func (e *NotApplicableError) Error() string {
	return fmt.Sprintf("the report %s does not apply here: %s, and no event matches. `auditsink report %[1]s --definition` prints it, to be adapted", e.Report, e.Obstacle)
}

// Check returns a *filter.Error for a period, a query or a parameter that is missing or invalid.
func (j *Job) Check() error {
	if err := (&filter.Filter{Range: j.Period, Query: j.Query}).Check(); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(j.Values)) {
		if !j.Takes(name) {
			return &filter.Error{Name: name, Problem: "is no parameter of this report; it has: " + cmp.Or(strings.Join(j.ParameterNames(), ", "), "none")}
		}
	}
	for _, name := range j.ParameterNames() {
		value := j.Values[name]
		switch kind, id, _ := strings.Cut(value, "/"); {
		case strings.TrimSpace(value) == "":
			return &filter.Error{Name: name, Problem: "this report needs it. " + j.Parameters[name]}
		case len(value) > event.MaxIDBytes+256 || !utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl):
			return &filter.Error{Name: name, Problem: "must be one line of text, no longer than a type and an id"}
		case name == Person && (strings.TrimSpace(kind) == "" || id == ""):
			return &filter.Error{Name: name, Problem: "must have the form TYPE/ID, such as CUSTOMER/cust-42"}
		}
	}
	return nil
}

// Asked returns the request as the record of the read keeps it. An expression that was filled in is there too,
// because `redact` can tell from a field, and not from a parameter's name, whose id a value is.
func (j *Job) Asked() url.Values {
	values := (&filter.Filter{Range: j.Period, Query: j.Query}).Values()
	for name, value := range j.Values {
		values.Set(name, value)
	}
	for _, s := range j.Sections {
		if filled := fill(s.Query, j.Values); filled != s.Query && !slices.Contains(values["q"], filled) {
			values.Add("q", filled)
		}
	}
	return values
}

// making is a job within its snapshot.
type making struct {
	*Job
	reader     query.Reader
	snapshot   *query.Snapshot
	vocabulary *filter.Vocabulary
	columns    map[string]func(query.Event) string
	// person is nil unless the report has that parameter.
	person *person
	basis  basis
	// loaded is set if the sections also read the events that were loaded from the archive.
	loaded bool
	parts  []*part
	// warnings are about the words of a query that a user wrote.
	warnings []string
}

// Run writes a job that has passed Check. It writes nothing before every section is counted, and
// nothing more after an error, so a report without its last line is incomplete.
func (j *Job) Run(ctx context.Context, reader query.Reader, out io.Writer) (err error) {
	m := &making{Job: j, reader: reader}
	if m.columns, err = export.Columns(ctx, reader, j.exportColumns()); err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(out, 32<<10)
	err = reader.Snapshot(ctx, "make a report", func(snapshot *query.Snapshot) error {
		m.snapshot = snapshot
		if err := m.count(ctx); err != nil {
			return err
		}
		if err := m.recordGrowth(); err != nil {
			return err
		}
		j.Caveats = m.caveats()
		if j.Format == "csv" {
			return m.writeCSV(ctx, buffered)
		}
		return m.writeHTML(ctx, buffered)
	})
	// These are no faults of the database.
	if refused, ok := errors.AsType[*NotApplicableError](err); ok {
		return refused
	} else if invalid, ok := errors.AsType[*filter.Error](err); ok {
		return invalid
	} else if err != nil {
		return err
	}
	return buffered.Flush()
}

func (m *making) count(ctx context.Context) (err error) {
	if m.vocabulary, err = postgres.ReadVocabulary(ctx, m.snapshot.Tx, new(filter.Filter)); err != nil {
		return err
	}
	if m.basis, err = readBasis(ctx, m.snapshot, m.Period); err != nil {
		return err
	}
	if m.Takes(Person) {
		m.person = newPerson(m.Values[Person], m.vocabulary, m.Handout)
		// Approvals are looked for in the log alone, so a loaded change would seem to have none.
		if m.basis.dropped != nil && !slices.ContainsFunc(m.Sections, func(s *Section) bool { return s.Approval != nil }) {
			if m.loaded, err = m.snapshot.HasLoaded(ctx, m.Period); err != nil {
				return err
			}
			m.Loadable = m.basis.dropped.Months
		}
	}
	// Alone, a fault of the query has the position at which it was typed.
	narrowing, err := m.snapshot.Select(ctx, &filter.Filter{Query: m.Query})
	if err != nil {
		return err
	}
	m.warnings = narrowing.Warnings
	var lacks []string
	applies := false
	for i, section := range m.Sections {
		p, err := m.newPart(ctx, i+1, section)
		if err == nil {
			err = p.count(ctx)
		}
		if err != nil {
			return err
		}
		if m.parts = append(m.parts, p); section.From == fromEvents {
			applies, lacks = applies || p.Obstacle() == "", append(lacks, p.lacks...)
		}
		if section.From != fromLetters {
			m.Counted += p.Total
		}
	}
	if !applies && len(lacks) > 0 {
		return &NotApplicableError{m.Name, obstacle(lacks)}
	}
	return nil
}

// recordGrowth keeps a report from being a way around the alert on large exports.
func (m *making) recordGrowth() (err error) {
	listed := 0
	for _, p := range m.parts {
		if p.Cut() {
			listed += len(p.kept)
		} else if p.header != nil {
			listed += p.Total
		}
	}
	for size := largeReport; size < listed && m.Grew != nil && err == nil; size *= 10 {
		err = m.Grew(size)
	}
	return err
}

// selectEvents resolves one of the definition's expressions. Its faults are the file's, or a parameter's.
func (m *making) selectEvents(ctx context.Context, f *filter.Filter) (*filter.Selection, error) {
	selection, err := m.snapshot.Select(ctx, f)
	if invalid, ok := errors.AsType[*filter.Error](err); ok {
		return nil, &filter.Error{Name: "report", Problem: fmt.Sprintf("the query %s: %s", f.Query, invalid.Problem)}
	}
	// A report that is built in names the words of several catalogues on purpose.
	if err == nil && m.file != "" {
		m.warnings = append(m.warnings, selection.Warnings...)
	}
	return selection, err
}
