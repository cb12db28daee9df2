package report

import (
	"context"
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/auditsink/auditsink/internal/platform/terminal"
)

//go:embed page.html
var pageText string

var page = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"text": visible, "heading": heading, "disclaimer": func() string { return disclaimer },
		"at": func(x float64) string { return strconv.FormatFloat(x, 'f', 1, 64) },
	}).Parse(pageText))
})

// visible spells out the characters with which a value could hide itself, or reorder the words around it.
func visible(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = terminal.Printable(line)
	}
	return strings.Join(lines, "\n")
}

type cell struct{ Class, Text string }

var classes = map[string]string{
	timeColumn: "time", "first": "time", "last": "time", idColumn: "id", "count": "count",
	sentenceColumn: "sentence", approvalColumn: "sentence", "values": "values",
}

func cells(names, values []string) (row []cell) {
	for i, name := range names {
		class := classes[name]
		// A table would break an address or a code in the middle to make room for a sentence.
		if class == "" && len(values[i]) <= 16 && !strings.ContainsAny(values[i], " \n") {
			class = "word"
		}
		row = append(row, cell{class, values[i]})
	}
	return row
}

// Technical facts, and the filters, come at the end of a page that is for a layperson.
func (f fact) Technical() bool { return f.Name == checkpointFact }

// ForPerson reports whether the section is part of a handout.
func (p *part) ForPerson() bool { return p.m.Handout != nil }

// Parts is for the page's table of contents.
func (m *making) Parts() []*part { return m.parts }

func (m *making) writeHTML(ctx context.Context, out io.Writer) (err error) {
	write := func(name string, data any) error {
		if err == nil {
			err = page().ExecuteTemplate(out, name, data)
		}
		return err
	}
	_ = write("start", m)
	for _, p := range m.parts {
		_ = write("section", p)
		if p.groups != nil && p.Total > 0 {
			names := slices.Concat(p.groups.names, []string{"count", "first", "last"})
			_ = write("table", cells(names, names))
			for _, g := range p.groups.sorted() {
				_ = write("row", cells(names, slices.Concat(g.values, []string{number(g.count), m.time(g.first), m.time(g.last)})))
			}
			_ = write("tableEnd", nil)
		}
		if p.header != nil && p.Total > 0 {
			if failure := p.writeList(ctx, write); failure != nil {
				return failure
			}
		}
		_ = write("sectionEnd", p)
	}
	return write("end", m)
}

// writeList keeps the events of a group together, and leaves out the columns that are empty throughout. It can do
// neither for a handout that is too long to be kept in memory.
func (p *part) writeList(ctx context.Context, write func(name string, data any) error) error {
	inMemory := !p.full || p.Cut()
	if len(p.GroupBy) > 0 && inMemory {
		if by := slices.Index(p.header, p.GroupBy[0]); by >= 0 {
			slices.SortStableFunc(p.kept, func(a, b []string) int { return strings.Compare(a[by], b[by]) })
		}
	}
	var empty []int
	for i := range p.header {
		if inMemory && !slices.ContainsFunc(p.kept, func(row []string) bool { return row[i] != "" }) {
			empty = append(empty, i)
		}
	}
	shown := func(values []string) []cell {
		row := cells(p.header, values)
		for _, i := range slices.Backward(empty) {
			row = slices.Delete(row, i, i+1)
		}
		return row
	}
	_ = write("table", shown(p.header)) // write keeps its error
	if err := p.eachRow(ctx, func(values []string) error { return write("row", shown(values)) }); err != nil {
		return err
	}
	return write("tableEnd", nil)
}
