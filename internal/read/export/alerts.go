package export

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// WriteAlerts writes alerts as jsonl, as csv, or else as a table.
func WriteAlerts(out io.Writer, format string, alerts []*alert.Alert) error {
	switch format {
	case "jsonl":
		return terminal.WriteJSONLines(out, alerts)
	case "csv":
		file := bufio.NewWriter(out)
		_, _ = file.WriteString(byteOrderMark + "rule,kind,severity,title,firstEventTime,lastEventTime,count,eventIds\r\n") // a bufio.Writer keeps its error
		for _, a := range alerts {
			_, _ = fmt.Fprintf(file, "%s,%s,%s,%s,%s,%s,%d,%s\r\n", textCell(a.Rule), a.Kind, a.Severity, textCell(a.Title),
				a.First.Format(time.RFC3339Nano), a.Last.Format(time.RFC3339Nano), a.Count, strings.Join(uuid.UUIDs(a.Events).Strings(), " "))
		}
		return file.Flush()
	}
	if len(alerts) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "TIME\tRULE\tSEVERITY\tCOUNT\tLAST EVENT\tTITLE")
	for _, a := range alerts {
		last := "-"
		if len(a.Events) > 0 {
			last = a.Events[len(a.Events)-1].String()
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\t%s\n", a.Last.Format(time.RFC3339), a.Rule, a.Severity, a.Count, last, terminal.Printable(a.Title))
	}
	return table.Flush()
}
