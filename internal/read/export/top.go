package export

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
)

// Top is `auditsink query --top`: the most frequent values of a field, straight from Postgres.
type Top struct {
	Search *query.Search
	// By is the field as it was typed. Format and Limit are as in a Job, but Limit counts values.
	By, Format string
	Limit      int
	Operator   event.Actor
}

// Run records the read, and then writes the values. What the list leaves out goes to notes.
func (t Top) Run(ctx context.Context, reader query.Reader, output Output, notes io.Writer) error {
	if err := reader.Resolve(ctx, t.Search, ""); err != nil {
		return err
	}
	by, err := reader.Grouping(ctx, "top", t.By)
	if err != nil {
		return err
	}
	parameters := t.Search.Values()
	parameters.Set("by", by.Name)
	access := query.CommandAccess(t.Operator, "query", "EVENTS", parameters)
	access.Detail["format"], access.Detail["limit"] = t.Format, strconv.Itoa(t.Limit)
	if _, err := access.RecordCommand(ctx, reader.Store, query.Counted, notes); err != nil {
		return err
	}
	top, err := reader.Top(ctx, t.Search, by, t.Limit)
	if err != nil {
		return err
	}
	for _, warning := range top.Warnings {
		_, _ = fmt.Fprintln(notes, "Warning:", warning)
	}
	if top.Dropped != nil {
		_, _ = fmt.Fprintln(notes, top.Dropped.Message)
	}
	if err := output(func(out io.Writer) error { return writeTop(out, t.Format, top) }); err != nil {
		return err
	}
	_, _ = fmt.Fprintln(notes, summary(top))
	return nil
}

func writeTop(out io.Writer, format string, top *query.Top) error {
	switch format {
	case "json":
		return terminal.WriteJSON(out, top, "")
	case "jsonl":
		return terminal.WriteJSONLines(out, top.Values)
	case "csv":
		file := bufio.NewWriter(out)
		_, _ = file.WriteString(byteOrderMark + "value,count\r\n") // a bufio.Writer keeps its error
		for _, v := range top.Values {
			_, _ = fmt.Fprintf(file, "%s,%d\r\n", textCell(v.Value), v.Count)
		}
		return file.Flush()
	}
	// The value comes last, so that a long one does not push the counts out of sight.
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintf(table, "COUNT\t%s\n", terminal.Printable(top.By))
	for _, v := range top.Values {
		_, _ = fmt.Fprintf(table, "%d\t%s\n", v.Count, terminal.Printable(v.Value))
	}
	return table.Flush()
}

func summary(top *query.Top) string {
	if top.Total == 0 {
		return "No events match."
	}
	text := fmt.Sprintf("Events: %d. With no value: %d.", top.Total, top.Missing)
	if top.Encrypted > 0 {
		text += fmt.Sprintf(" With only an encrypted value, which is not counted: %d.", top.Encrypted)
	}
	if shown := int64(len(top.Values)); shown < top.Distinct {
		text += fmt.Sprintf(" These are %d of %d values; --limit 0 gives all.", shown, top.Distinct)
	}
	return text
}
