package export

import (
	"context"

	"github.com/auditsink/auditsink/internal/read/query"
)

// ByteOrderMark starts a CSV file.
const ByteOrderMark = byteOrderMark

// TextCell returns text as a cell of CSV that no spreadsheet takes for a formula.
func TextCell(text string) string { return textCell(text) }

// Columns returns, for each of the distinct names, the function that gives its text as an export has it.
// An unknown name is a *filter.Error.
func Columns(ctx context.Context, reader query.Reader, names []string) (map[string]func(query.Event) string, error) {
	job := Job{Columns: names}
	err := job.ResolveColumns(ctx, reader)
	columns := map[string]func(query.Event) string{}
	for _, c := range job.cells {
		columns[c.name] = func(e query.Event) string {
			text, _ := asText(c.value(e))
			return text
		}
	}
	return columns, err
}
