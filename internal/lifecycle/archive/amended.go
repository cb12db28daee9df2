package archive

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
)

// ApplyAmendments applies every amendment that the database knows, sealed or not, to older copies of
// events. Each copy must have valid salts.
func ApplyAmendments(ctx context.Context, tx pgx.Tx, events []*event.Event) error {
	return applyAmendments(ctx, tx, events)
}
