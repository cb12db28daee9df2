package iceberg

import (
	"context"
	"slices"

	"github.com/auditsink/auditsink/internal/platform/objects"
)

// HasGarbageUpTo reports whether the store has a file that a purge would delete, and that is from
// no later version than the given one.
func (t *Table) HasGarbageUpTo(ctx context.Context, version int64) (bool, error) {
	listed, err := t.lake.list(ctx, "")
	return slices.ContainsFunc(listed, func(o objects.Object) bool { return t.isGarbage(o.Name) && versionOf(o.Name) <= version }), err
}
