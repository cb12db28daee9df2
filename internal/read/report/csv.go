package report

import (
	"bufio"
	"context"
	"slices"
	"strconv"

	"github.com/auditsink/auditsink/internal/read/export"
)

// csvOnlyColumns are those of the file itself, so no section may have one of the name.
var csvOnlyColumns = []string{"kind", "section", "note", "count", "first", "last", "remaining"}

// writeCSV writes one table, so that any program can read it. The column kind tells its rows apart: about for what the report
// says of itself, count for a total or a group, and event. Only the last row has "none" under remaining, as in an export.
func (m *making) writeCSV(ctx context.Context, out *bufio.Writer) error {
	header := []string{"kind", "section", "note", "count"}
	for _, p := range m.parts {
		if header = append(header, p.header...); p.groups != nil {
			header = slices.Concat(header, p.groups.names, []string{"first", "last"})
		}
	}
	header = distinct(header)
	line := func(cells []string, remaining string) error {
		for _, cell := range cells {
			_, _ = out.WriteString(export.TextCell(cell) + ",") // a bufio.Writer keeps its error
		}
		_, err := out.WriteString(remaining + "\r\n")
		return err
	}
	row := func(kind, section string, names, values []string) []string {
		cells := make([]string, len(header))
		cells[0], cells[1] = kind, section
		for i, name := range names {
			cells[slices.Index(header, name)] = values[i]
		}
		return cells
	}
	const more = `"more"`
	about := func(name string, texts ...string) {
		for _, text := range texts {
			if text != "" {
				_ = line(row("about", name, []string{"note"}, []string{text}), more)
			}
		}
	}

	_, _ = out.WriteString(export.ByteOrderMark)
	_ = line(header, "remaining")
	about("Report", m.Title, m.Description)
	for _, f := range m.Facts() {
		about(f.Name, f.Text)
	}
	about("Caveat", m.Caveats...)
	about("Note", m.Notes...)
	about("Supports", slices.Concat(m.Supports, []string{disclaimer})...)
	for _, s := range m.Steps() {
		about("How to verify", slices.Concat([]string{s.Why}, s.Commands)...)
	}
	for _, p := range m.parts {
		about(p.Title, p.Description, "Filter: "+p.Rule())
		if p.Obstacle() != "" {
			about(p.Title, "This section does not apply: "+p.Obstacle())
		} else if p.Withheld == "" {
			_ = line(row("count", p.Title, []string{"note", "count"}, []string{"total", strconv.Itoa(p.Total)}), more)
		}
		if p.groups != nil {
			names := slices.Concat(p.groups.names, []string{"count", "first", "last"})
			for _, g := range p.groups.sorted() {
				_ = line(row("count", p.Title, names, slices.Concat(g.values, []string{strconv.Itoa(g.count), m.time(g.first), m.time(g.last)})), more)
			}
		}
		if err := p.eachRow(ctx, func(values []string) error { return line(row("event", p.Title, p.header, values), more) }); err != nil {
			return err
		}
	}
	return line(row("about", "End", []string{"note"}, []string{"End of the report."}), `"none"`)
}
