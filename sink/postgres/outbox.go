package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// DrainOutbox hands the oldest requests to send, deletes them if it succeeds,
// and returns their number. A crash in between sends them again, which is
// harmless: an event has an id, and a dead letter lands only once. Those
// that send returns are put off, so that they do not hold up the others.
func (s *Store) DrainOutbox(ctx context.Context, send func(requests [][]byte) (unsent [][]byte, err error)) (sent int, err error) {
	const due = `audit.outbox WHERE put_off IS NULL OR put_off < now() - interval '1 minute'`
	var waiting bool
	if err := s.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM `+due+`)`).Scan(&waiting); err != nil || !waiting {
		return 0, s.fail("read the outbox", err)
	}
	err = s.inTransaction(ctx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `WITH taken AS (
			DELETE FROM audit.outbox WHERE id IN (SELECT id FROM `+due+` ORDER BY id LIMIT 1000 FOR UPDATE SKIP LOCKED) RETURNING *
		) SELECT request FROM taken ORDER BY id`)
		requests, err := pgx.CollectRows(rows, pgx.RowTo[[]byte])
		if sent = len(requests); err != nil {
			return err
		}
		unsent, err := send(requests)
		if err != nil {
			return err
		}
		for _, request := range unsent {
			if _, err := tx.Exec(ctx, `INSERT INTO audit.outbox (request, put_off) VALUES ($1, now())`, request); err != nil {
				return err
			}
		}
		return nil
	})
	return sent, s.fail("drain the outbox", err)
}

// InternalKey returns the secret that authenticates the internal topic.
func (s *Store) InternalKey(ctx context.Context) (key []byte, err error) {
	err = s.pool.QueryRow(ctx, `SELECT internal_key FROM audit.installation`).Scan(&key)
	return key, s.fail("read the internal key", err)
}
