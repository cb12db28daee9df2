package postgres

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"
)

// The features beside ingestion keep their SQL in their own packages, and run
// it through these. An error gets the operation's name, and counts as an outage of Postgres.

// Update runs fn in a transaction that commits durably. It waits only briefly
// for locks, and ends if fn leaves it idle for --transaction-timeout.
func (s *Store) Update(ctx context.Context, operation string, fn func(pgx.Tx) error) error {
	return s.fail(operation, s.inTransaction(ctx, fn))
}

// View runs fn in a transaction that only reads, and sees one snapshot. The
// snapshot is taken by fn's first query, and only ctx limits the time.
func (s *Store) View(ctx context.Context, operation string, fn func(pgx.Tx) error) error {
	return s.fail(operation, s.pool.transact(ctx, oneSnapshot, "", fn))
}

// EachRow calls fn for every row of a query, which it reads a page at a time
// through a cursor: memory stays bounded, and fn may use tx itself.
func EachRow[T any](ctx context.Context, tx pgx.Tx, query string, args []any, scan pgx.RowToFunc[T], fn func(T) error) error {
	const page = 500
	if _, err := tx.Exec(ctx, `DECLARE each_row NO SCROLL CURSOR FOR `+query, args...); err != nil {
		return err
	}
	for {
		// The statement's text says nothing of its columns, so they must not be cached.
		rows, _ := tx.Query(ctx, `FETCH `+strconv.Itoa(page)+` FROM each_row`, pgx.QueryExecModeDescribeExec)
		items, err := pgx.CollectRows(rows, scan)
		if err != nil {
			return err
		}
		for _, item := range items {
			if err := fn(item); err != nil {
				return err
			}
		}
		if len(items) < page {
			_, err := tx.Exec(ctx, `CLOSE each_row`)
			return err
		}
	}
}

// RowBytes is the size of a row's values as Postgres sent them.
func RowBytes(row pgx.CollectableRow) (size int) {
	for _, value := range row.RawValues() {
		size += len(value)
	}
	return size
}
