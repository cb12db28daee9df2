package lake

import (
	"context"
	"fmt"
	"time"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

// EachInMonth calls fn with every row in the files of a month, for retention to check. It goes by
// no statistics, so it misses nothing that is there.
func EachInMonth(ctx context.Context, t *iceberg.Table, month time.Time, fn func(rows.Row) error) error {
	for _, f := range t.Files {
		if !f.Month.Equal(month) {
			continue
		}
		if err := readStored(ctx, t.Store, f.Name, func(file *rows.File) error { return file.Each(ctx, fn) }); err != nil {
			return fmt.Errorf("%s: %w", f.Name, err)
		}
	}
	return nil
}
