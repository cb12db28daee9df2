package archive

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// File is an archive file, with the index of its first statement.
type File struct {
	First int64
	name  fileName
}

// FilesOf returns the files that hold some statements. The indexes must ascend.
func FilesOf(ctx context.Context, db *postgres.Store, indexes []int64) (files []File, err error) {
	rows, err := verifiedRows(ctx, db)
	if err != nil {
		return nil, err
	}
	for _, index := range indexes {
		if len(files) > 0 && index < files[len(files)-1].name.end {
			continue
		}
		n, _, err := fileWith(rows, index)
		if err != nil || n.text == "" {
			return nil, errNoFileWith(index)
		}
		files = append(files, File{n.first, n})
	}
	return files, nil
}

// ReadSealed calls fn with each event of a file, the index of its batch's statement, and the number of
// its entry in that batch. What fn has seen can be trusted only if the result is nil, which says that
// the file is part of the checkpoint's ledger. The events' amendments are not vouched for: see ApplySealed.
func (s *Store) ReadSealed(ctx context.Context, db *postgres.Store, f File, in *ledger.Checkpoint, fn func(index, entry int64, e *event.Event)) error {
	c := &fileVerifier{acceptUnknownKey: acceptAny}
	c.onEvent = func(e *event.Event) error {
		fn(c.tree.Size()-1, c.entries.Size()-1, e)
		return nil
	}
	if err := s.checkFile(ctx, f.name, c); err != nil {
		return fmt.Errorf("archive file %s: %w", f.name, err)
	}
	return db.View(ctx, "compare an archive file with the ledger", func(tx pgx.Tx) error { return c.checkPartOf(ctx, tx, f.name, in) })
}

// ApplySealed applies the amend statements of a checkpoint's ledger to copies of events. It returns
// those of them that showed an amendment which the statements do not authorise.
//
// proven has, by index, statements that the caller knows to be in that ledger, and that the database
// therefore cannot leave out. Any other is proved here.
func ApplySealed(ctx context.Context, tx pgx.Tx, in *ledger.Checkpoint, proven map[int64]*ledger.Amend, events []*event.Event) (unauthorised map[uuid.UUID]bool, err error) {
	known, err := readHistories(ctx, tx, idsOf(events))
	if err != nil {
		return nil, err
	}
	sealed := make(map[uuid.UUID]ledger.Amendments, len(events))
	for _, e := range events {
		sealed[e.ID] = nil
		if h := known[e.ID]; h != nil {
			if sealed[e.ID], err = h.prove(ctx, tx, in, proven); err != nil {
				return nil, err
			}
		}
	}
	for index, a := range proven {
		if list, wanted := sealed[a.Event]; wanted && !slices.ContainsFunc(list, func(b *ledger.Amend) bool { return b.By == a.By }) {
			return nil, fmt.Errorf("%w: statement %d cannot be found by its event: run `auditsink verify`", postgres.ErrLedgerDamaged, index)
		}
	}
	unauthorised = map[uuid.UUID]bool{}
	for _, e := range events {
		if !sealed[e.ID].Authorise(e) {
			unauthorised[e.ID] = true
		}
		if h := known[e.ID]; h != nil {
			h.applyTo(e, sealed[e.ID])
		}
	}
	return unauthorised, nil
}

// prove returns the history's sealed statements as the checkpoint's tree has them.
func (h *amendmentHistory) prove(ctx context.Context, tx pgx.Tx, in *ledger.Checkpoint, proven map[int64]*ledger.Amend) (list ledger.Amendments, err error) {
	for _, claimed := range h.sealed {
		index := h.indexes[claimed.By]
		a := proven[index]
		if a == nil && index < in.Size {
			p, err := postgres.ProveStatement(ctx, tx, index, in)
			if err != nil {
				return nil, err
			}
			if s, err := in.Includes(p); err == nil {
				a = s.Amend
			}
		}
		if a == nil || a.Event != claimed.Event {
			return nil, fmt.Errorf("%w: statement %d is not the one that was signed: run `auditsink verify`", postgres.ErrLedgerDamaged, index)
		}
		list = list.With(a)
	}
	return list, nil
}
