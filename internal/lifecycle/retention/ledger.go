package retention

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// sealedLedger is what retention needs of the ledger. Every statement is hashed into the tree of a
// trusted checkpoint, so the database can neither leave one out nor add one. A later refresh reads
// only the statements that are new.
type sealedLedger struct {
	keys  ledger.Keys
	topic topics.Checkpoints
	// published is the newest checkpoint on the topic that one of keys signed, and
	// publishedByOthers the newest of the rest.
	published, publishedByOthers *ledger.Checkpoint

	id   uuid.UUID
	tree ledger.Tree
	// statements are the drops of either kind, the resumes, and the orders about holds, the policy and the lake.
	statements []ledger.Statement
	// indexes are the places of statements in the ledger.
	indexes []int64
}

var errLedgerChanged = errors.New("the ledger in the database is not the one that was signed: run `auditsink verify`")

func (l *sealedLedger) refresh(ctx context.Context, db *postgres.Store) error {
	// The topic is read first, so that nothing on it is newer than the database unless the
	// database has gone back.
	if err := l.topic.ReadNew(ctx, l.observe); err != nil {
		return err
	}
	return db.View(ctx, "read the ledger", func(tx pgx.Tx) error {
		checkpoint, err := l.newestCheckpoint(ctx, tx)
		if err != nil {
			return err
		}
		l.id = checkpoint.Ledger
		resumed := l.tree.Size() > 0
		if err = l.extend(ctx, tx, checkpoint); resumed && errors.Is(err, errLedgerChanged) {
			err = l.extend(ctx, tx, checkpoint) // a new era may have given up what was read before
		}
		return err
	})
}

func (l *sealedLedger) observe(note string) {
	c, err := l.keys.OpenCheckpoint(note)
	newest := &l.published
	if err != nil {
		newest = &l.publishedByOthers
	}
	if c != nil && (*newest == nil || c.Compare(*newest) > 0) {
		*newest = c
	}
}

// newestCheckpoint returns the database's, if a trusted key signed it and it continues the published one.
func (l *sealedLedger) newestCheckpoint(ctx context.Context, tx pgx.Tx) (*ledger.Checkpoint, error) {
	published := cmp.Or(l.published, l.publishedByOthers)
	note, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil || note == "" && published == nil {
		return &ledger.Checkpoint{Root: new(ledger.Tree).Root()}, err
	}
	stored, err := l.keys.OpenCheckpoint(note)
	if err != nil {
		return nil, fmt.Errorf("nothing is removed, as the newest checkpoint cannot be trusted: %w. If the key was changed, add the other one to --trusted-keys", err)
	}
	if published == nil || stored.Ledger == published.Ledger && stored.Era > published.Era {
		return stored, nil
	}
	var proof tlog.TreeProof
	if published.Size > 0 && published.Size <= stored.Size {
		if proof, err = tlog.ProveTree(stored.Size, published.Size, postgres.LedgerHashes(ctx, tx)); err != nil {
			return nil, err
		}
	}
	if stored.Era != published.Era || stored.Extends(published, proof) != nil {
		return nil, fmt.Errorf("nothing is removed, as the ledger does not continue %s, which was published, and so may lack a hold: "+
			"after a restore run `auditsink ledger resume`, and otherwise `auditsink verify`", published)
	}
	return stored, nil
}

// extend reads on to a checkpoint. If it fails, it forgets all that was read.
func (l *sealedLedger) extend(ctx context.Context, tx pgx.Tx, to *ledger.Checkpoint) error {
	err := readStatements(ctx, tx, &l.tree, to.Size, to.Root, func(index int64, s ledger.Statement) error {
		if s.Drop != nil || s.LakeDrop != nil || s.Resume != nil || s.Order != nil && slices.ContainsFunc([]string{"HOLD_", policySet, "LAKE_"}, func(action string) bool {
			return strings.Contains(s.Order.Summary, event.OwnPrefix+action)
		}) {
			l.statements, l.indexes = append(l.statements, s), append(l.indexes, index)
		}
		return nil
	})
	if err != nil {
		l.tree, l.statements, l.indexes = ledger.Tree{}, nil, nil
	}
	return err
}

// readStatements extends a tree to a size, and calls fn with each statement. What fn has seen can be
// trusted only if the result is nil, which says that the tree then had the root.
func readStatements(ctx context.Context, tx pgx.Tx, tree *ledger.Tree, size int64, root tlog.Hash, fn func(index int64, s ledger.Statement) error) error {
	var unread error
	err := postgres.EachRow(ctx, tx, `SELECT coalesce(statement, '') FROM audit.ledger WHERE seq >= $1 AND seq < $2 ORDER BY seq`,
		[]any{tree.Size(), size}, pgx.RowTo[string], func(text string) error {
			index := tree.Size()
			tree.Append(nil, tlog.RecordHash([]byte(text)))
			s, err := ledger.ParseStatement(text)
			if err != nil {
				unread = fmt.Errorf("statement %d: %w", index, err)
				return nil
			}
			return fn(index, s)
		})
	if err == nil && (tree.Size() != size || tree.Root() != root) {
		return errLedgerChanged
	}
	return cmp.Or(err, unread)
}

// dropOf returns the drop that accounts for an entry of the batch whose statement is at an index, or nil.
func (l *sealedLedger) dropOf(index int64, batch *ledger.Batch, entry ledger.Entry) *ledger.Drop {
	for i, s := range l.statements {
		if s.Drop != nil && s.Drop.Covers(batch.ID, entry.EventTime()) && s.Drop.Follows(l.indexes[i], index) {
			return s.Drop
		}
	}
	return nil
}

// droppedFromLake reports whether the lake's retention has dropped a month's events of the batch whose
// statement is at an index.
func (l *sealedLedger) droppedFromLake(index int64, month time.Time) bool {
	return slices.ContainsFunc(l.statements, func(s ledger.Statement) bool { return s.LakeDrop != nil && s.LakeDrop.Covers(index, month) })
}
