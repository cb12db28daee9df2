package lake

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// Find calls fn with the selected rows as they are stored, month by month and in no order within one.
// It opens only the files whose bounds allow a match. The error has fs.ErrNotExist if a later version
// of the table has swept one of them.
func Find(ctx context.Context, t *iceberg.Table, s rows.Selection, fn func(rows.Row) error) error {
	for _, f := range t.Files {
		if err := findInFile(ctx, t, f, s, fn); err != nil {
			return err
		}
	}
	return nil
}

func findInFile(ctx context.Context, t *iceberg.Table, f iceberg.File, s rows.Selection, fn func(rows.Row) error) error {
	if !rows.MayMatch(s, f.Stats.Lower, f.Stats.Upper) {
		return nil
	}
	return readDataFile(ctx, t, f, fn, func(file *rows.File, fn func(rows.Row) error) error { return file.Find(ctx, s, fn) })
}

// readDataFile calls fn with the rows that scan takes from a file of the table. An error names the file, unless it is fn's.
func readDataFile(ctx context.Context, t *iceberg.Table, f iceberg.File, fn func(rows.Row) error, scan func(*rows.File, func(rows.Row) error) error) error {
	stored, err := t.Open(ctx, f)
	if err != nil {
		return err
	}
	defer func() { _ = stored.Close() }()
	var stopped error
	file, err := rows.Open(stored, stored.Size())
	if err == nil && file.Rows() != f.Rows {
		err = fmt.Errorf("%w: it has %d rows, and its manifest says %d", rows.ErrMalformed, file.Rows(), f.Rows)
	}
	if err == nil {
		err = scan(file, func(r rows.Row) error {
			stopped = fn(r)
			return stopped
		})
	}
	if err != nil && stopped == nil {
		return fmt.Errorf("lake file %s: %w", f.Name, err)
	}
	return err
}

// FindIDs is Find for the events that have these ids, however many.
func FindIDs(ctx context.Context, t *iceberg.Table, ids []uuid.UUID, fn func(rows.Row) error) error {
	return Find(ctx, t, idSelection(slices.Sorted(slices.Values(uuid.UUIDs(ids).Strings()))), fn)
}

// idSelection has event ids in order.
type idSelection []string

func (idSelection) Range() filter.Range { return filter.Range{} }
func (idSelection) Columns() []string   { return []string{"event_id"} }

func (s idSelection) MayMatch(has func(string, []string) bool) bool {
	return len(s) > 0 && has("event_id", s)
}

func (s idSelection) Matches(e *event.Event) bool {
	_, found := slices.BinarySearch(s, e.EventID)
	return found
}
