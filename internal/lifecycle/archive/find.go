package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrUnreadable means that nothing seems wrong with a file, which cannot be read from here or now.
var ErrUnreadable = errors.New("cannot be read")

// Events verifies a file, and returns its events with all known amendments applied. It takes any
// key's checkpoint, so the caller must compare what it uses with the ledger. It writes nothing.
func (s *Store) Events(ctx context.Context, db *postgres.Store, name string) (events []*event.Event, err error) {
	n, ok := parseName(name)
	if !ok {
		return nil, fmt.Errorf("audit.archives holds %.100q, which is no archive file's name", name)
	}
	err = s.checkFile(ctx, n, &fileVerifier{acceptUnknownKey: acceptAny, onEvent: func(e *event.Event) error {
		events = append(events, e)
		return nil
	}})
	if isCorrupt(err) {
		return nil, fmt.Errorf("archive file %s: %w: run `auditsink verify --archive`", n, err)
	} else if err != nil {
		return nil, fmt.Errorf("archive file %s %w: %w", n, ErrUnreadable, err)
	}
	return events, db.View(ctx, "read the amendments", func(tx pgx.Tx) error {
		for page := range slices.Chunk(events, 5*pageEvents) {
			if err := ApplyAmendments(ctx, tx, page); err != nil {
				return err
			}
		}
		return nil
	})
}
