package archive

import (
	"context"
	"errors"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// The builder reads the database a page at a time. A page has at most pageStatements
// statements and pageBytes bytes, and about pageEvents events. A page that is a single batch
// is bounded by --batch-bytes instead.
const (
	pageStatements = 500
	pageBytes      = 16 << 20
	pageEvents     = 2000
)

var errPageTooLarge = errors.New("the page is too large")

// sealedStatement is a row of audit.ledger, with its batch's entries if it is about a batch.
type sealedStatement struct {
	Text    string
	BatchID *int64
	Entries []byte
}

// readPage returns the next statements and their events. The size of events is known only once
// they are read. So a page starts at one batch and doubles while pages stay small, and a page
// that turns out too large is discarded and read again as one batch.
func (b *builder) readPage(ctx context.Context) ([]sealedStatement, map[uuid.UUID]*event.Event, error) {
	page, err := b.readStatements(ctx)
	if err != nil {
		return nil, nil, err
	}
	list, size, err := b.readEvents(ctx, page)
	if errors.Is(err, errPageTooLarge) {
		b.pageTarget = 1
		return b.readPage(ctx)
	} else if err != nil {
		return nil, nil, err
	}
	if size < pageBytes/2 {
		b.pageTarget = min(2*max(len(list), 1), pageEvents)
	}
	events := make(map[uuid.UUID]*event.Event, len(list))
	for _, e := range list {
		events[e.ID] = e
	}
	b.histories, err = readHistories(ctx, b.tx, idsOf(list))
	return page, events, err
}

func (b *builder) readStatements(ctx context.Context) ([]sealedStatement, error) {
	rows, _ := b.tx.Query(ctx, `SELECT statement, batch_id, entries FROM (
			SELECT seq, statement, l.batch_id, entries, sum(coalesce(events, 0)) OVER (ORDER BY seq) - coalesce(events, 0) AS earlier
			FROM audit.ledger l LEFT JOIN audit.batches USING (batch_id) WHERE seq >= $1 AND seq < $2
		) page WHERE earlier < $3 ORDER BY seq`, b.tree.Size(), min(b.tree.Size()+pageStatements, b.end), b.pageTarget)
	page, err := pgx.CollectRows(rows, pgx.RowToStructByPos[sealedStatement])
	if err == nil && len(page) == 0 {
		err = corruptf("statement %d is missing", b.tree.Size())
	}
	return page, err
}

func (b *builder) readEvents(ctx context.Context, page []sealedStatement) (list []*event.Event, size int, err error) {
	var batchIDs []int64
	for _, s := range page {
		if s.BatchID != nil {
			batchIDs = append(batchIDs, *s.BatchID)
		}
	}
	rows, _ := b.tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE batch_id = ANY ($1)`, batchIDs)
	list, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (*event.Event, error) {
		size += postgres.RowBytes(row)
		if size > pageBytes && b.pageTarget > 1 {
			return nil, errPageTooLarge
		}
		return postgres.ScanEvent(row)
	})
	return list, size, err
}
