package export

import (
	"cmp"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// table writes aligned columns for a terminal.
type table struct {
	out  *tabwriter.Writer
	rows int
}

func newTable(out io.Writer) *table {
	t := &table{out: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
	_, _ = fmt.Fprintln(t.out, "TIME\tID\tOUTCOME\tEVENT")
	return t
}

func (t *table) write(r row) error {
	marks := ""
	if r.Corrected {
		marks += "[amended] "
	}
	if r.Voided {
		marks += "[void] "
	}
	_, err := fmt.Fprintf(t.out, "%s\t%s\t%s\t%s\n", r.EventTime.UTC().Format("2006-01-02T15:04:05.000Z"), r.EventID,
		terminal.Printable(cmp.Or(r.Outcome, "-")), marks+terminal.Printable(r.Sentence))
	// A tabwriter buffers everything until it is flushed, so flushing bounds the memory.
	if t.rows++; t.rows%1000 == 0 && err == nil {
		return t.out.Flush()
	}
	return err
}

func (t *table) end() error { return t.out.Flush() }
