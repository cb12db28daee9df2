package export

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
)

// table writes aligned columns for a terminal.
type table struct {
	out   *tabwriter.Writer
	cells []cell
	rows  int
}

var defaultTable = []cell{
	{"TIME", func(e query.Event) any { return e.EventTime.UTC().Format("2006-01-02T15:04:05.000Z") }},
	{"ID", func(e query.Event) any { return e.EventID }},
	{"OUTCOME", func(e query.Event) any { return e.Outcome }},
	{"EVENT", markedSentence},
}

func markedSentence(e query.Event) any {
	marks := ""
	if e.Corrected {
		marks += "[amended] "
	}
	if e.Voided {
		marks += "[void] "
	}
	return marks + e.Sentence
}

func newTable(out io.Writer, cells ...cell) *table {
	t := &table{out: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), cells: cells}
	if cells == nil {
		t.cells = defaultTable
	}
	_ = t.writeLine(func(c cell) any { return c.name }) // a tabwriter only buffers it
	return t
}

func (t *table) writeLine(value func(cell) any) error {
	texts := make([]string, len(t.cells))
	for i, c := range t.cells {
		text, _ := asText(value(c))
		texts[i] = terminal.Printable(cmp.Or(text, "-"))
	}
	_, err := fmt.Fprintln(t.out, strings.Join(texts, "\t"))
	return err
}

func (t *table) write(r row) error {
	err := t.writeLine(func(c cell) any { return c.value(r.Event) })
	// A tabwriter buffers everything until it is flushed, so flushing bounds the memory.
	if t.rows++; t.rows%1000 == 0 && err == nil {
		return t.out.Flush()
	}
	return err
}

func (t *table) end() error { return t.out.Flush() }
