package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// builder builds one file from one snapshot of the database.
type builder struct {
	tx         pgx.Tx
	out        *encoder
	checkpoint *ledger.Checkpoint
	tree       *ledger.Tree
	drops      []*sealedDrop
	// end is the ledger index at which the file stops at the latest. histories are those of
	// the events in the current page.
	end       int64
	histories histories
	// pageTarget is roughly how many events the next page should have.
	pageTarget int
}

// sealedDrop is a sealed drop statement. It is written to the file just before the first
// expired line that it accounts for.
type sealedDrop struct {
	*ledger.Drop
	index   int64
	written bool
}

// build returns the compressed file that follows last, and its row without the SHA-256. It
// verifies the result as an auditor would. If n is not the zero name, it rebuilds that file
// and ignores the size limits.
func (a *Archiver) build(ctx context.Context, last fileRow, n fileName) (data []byte, r fileRow, err error) {
	var cosigned int64
	if n.text == "" {
		if cosigned, err = witness.Await(ctx, a.db); err != nil {
			return nil, r, err
		}
	}
	b := &builder{out: newEncoder(), pageTarget: 1}
	err = a.db.View(ctx, "archive from statement "+fmt.Sprint(last.End), func(tx pgx.Tx) error {
		b.tx = tx
		if err := b.begin(ctx, a.keys, last); err != nil {
			return err
		}
		maxEvents, maxBytes := a.limits.MaxEvents, a.limits.MaxBytes
		if b.end = b.checkpoint.Size; n.text != "" {
			b.end, maxEvents, maxBytes = min(b.end, n.end), math.MaxInt64, math.MaxInt64
		} else if cosigned > last.End {
			b.end = min(b.end, cosigned) // so that the cosignatures in the file cover all of it
		}
		if err := b.fill(ctx, maxEvents, maxBytes); err != nil {
			return err
		}
		proof, err := tlog.ProveTree(b.checkpoint.Size, b.tree.Size(), postgres.LedgerHashes(ctx, tx))
		if err != nil {
			return err
		}
		return b.out.write(line{End: &trailer{stateOf(b.tree), proof}})
	})
	if err == nil {
		data, err = b.out.finish()
	}
	if err == nil {
		if n.text == "" {
			n = newName(b.checkpoint.Era, last.End, b.tree.Size(), len(a.files.recipients) > 0)
		}
		r = fileRow{First: n.first, End: n.end, Name: n.text}
		err = (&fileVerifier{keys: a.keys, onEvent: r.include}).checkAs(n, bytes.NewReader(data))
	}
	if problem, found := errors.AsType[*corruptFileError](err); found {
		err = fmt.Errorf("refusing to archive what does not match the ledger: %w. Run `auditsink verify`", problem)
	}
	return data, r, err
}

func (b *builder) begin(ctx context.Context, keys ledger.Keys, last fileRow) error {
	// DROP TABLE removes a partition from older snapshots too. The lock makes retention wait
	// until this file is built.
	if _, err := b.tx.Exec(ctx, `SET LOCAL enable_seqscan = off; LOCK TABLE audit.events IN ACCESS SHARE MODE`); err != nil {
		return err
	}
	note, err := postgres.LastCheckpoint(ctx, b.tx)
	if err != nil {
		return err
	}
	if b.checkpoint, err = keys.OpenCheckpoint(note); err != nil {
		return corruptf("the last checkpoint: %v", err)
	}
	if note, err = witness.Attach(ctx, b.tx, b.checkpoint); err != nil {
		return err
	}
	h := &header{Version: version, Previous: last.Name, Checkpoint: note}
	b.tree, err = ledger.LoadTree(last.End, tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) {
		edge, err := postgres.LedgerHashes(ctx, b.tx).ReadHashes(indexes)
		h.Edge = slices.Clone(edge)
		return edge, err
	}))
	if err != nil {
		return err
	}
	h.Before = stateOf(b.tree)

	var index int64
	var text string
	rows, _ := b.tx.Query(ctx, `SELECT seq, statement FROM audit.ledger WHERE batch_id IS NULL AND seq >= $1 AND seq < $2`, last.End, b.checkpoint.Size)
	if _, err := pgx.ForEachRow(rows, []any{&index, &text}, func() error {
		if s, err := ledger.ParseStatement(text); err == nil && s.Drop != nil {
			b.drops = append(b.drops, &sealedDrop{Drop: s.Drop, index: index})
		}
		return nil
	}); err != nil {
		return err
	}
	return b.out.write(line{Archive: h})
}

// fill writes at least one statement, and goes on up to a limit or the checkpoint.
func (b *builder) fill(ctx context.Context, maxEvents, maxBytes int64) error {
	for written := int64(0); b.tree.Size() < b.end; {
		page, events, err := b.readPage(ctx)
		if err != nil {
			return err
		}
		for _, s := range page {
			n, err := b.writeStatement(ctx, s, events)
			if written += n; err != nil || written >= maxEvents || b.out.size >= maxBytes {
				return err
			}
		}
	}
	return nil
}

// writeStatement writes a statement and the events of its batch. It returns the number of
// event and expired lines that it wrote.
func (b *builder) writeStatement(ctx context.Context, s sealedStatement, events map[uuid.UUID]*event.Event) (int64, error) {
	index := b.tree.Size()
	b.tree.AppendStatement(s.Text)
	if err := b.out.write(line{Statement: &s.Text}); err != nil || s.BatchID == nil {
		return 0, err
	}
	entries, err := ledger.ParseEntries(s.Entries)
	if err != nil {
		return 0, corruptf("batch %d: %v", *s.BatchID, err)
	}
	for _, entry := range entries {
		if e := events[entry.EventID()]; e != nil {
			err = b.writeEvent(ctx, e)
		} else {
			err = b.writeExpired(ctx, index, *s.BatchID, entry)
		}
		if err != nil {
			return 0, err
		}
	}
	return int64(len(entries)), nil
}

func (b *builder) writeExpired(ctx context.Context, index, batchID int64, entry ledger.Entry) error {
	i := slices.IndexFunc(b.drops, func(d *sealedDrop) bool { return d.accountsFor(index, batchID, entry) })
	if i < 0 {
		return corruptf("event %s is gone, and no sealed drop statement accounts for it", entry.EventID())
	}
	if d := b.drops[i]; !d.written {
		proven, err := postgres.ProveStatement(ctx, b.tx, d.index, b.checkpoint)
		if err != nil {
			return err
		}
		if err := b.out.write(line{Drop: proven}); err != nil {
			return err
		}
		d.written = true
	}
	return b.out.write(line{Expired: new(entry[:])})
}
