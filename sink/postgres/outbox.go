package postgres

import (
	"bytes"
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
)

// maxRequestBytes is far more than any request that auditsink queues. It also ends a page of the
// outbox, so that large rows cannot exhaust an instance's memory.
const maxRequestBytes = 16 << 20

// awaitsApproval is the put_off of an order that waits for a second operator.
const awaitsApproval = `timestamptz 'infinity'`

// notAwaitingApproval is true of a row o of the outbox unless it is such an order, or a retry that belongs to one.
const notAwaitingApproval = `o.put_off IS DISTINCT FROM ` + awaitsApproval + `
	AND NOT EXISTS (SELECT FROM audit.outbox w WHERE w.put_off = ` + awaitsApproval + ` AND w.request #>> '{event,eventId}' = o.request ->> 'order')`

const dueRequests = `audit.outbox o WHERE (put_off IS NULL OR put_off < now() - interval '1 minute') AND ` + notAwaitingApproval

// DrainOutbox hands the oldest requests to send, deletes them if it succeeds,
// and returns their number. A crash in between sends them again, which is
// harmless: an event has an id, and a dead letter lands only once. Those
// that send returns are put off, so that they do not hold up the others.
func (s *Store) DrainOutbox(ctx context.Context, send func(requests [][]byte) (unsent [][]byte, err error)) (sent int, err error) {
	var waiting bool
	if err := s.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM `+dueRequests+`)`).Scan(&waiting); err != nil || !waiting {
		return 0, s.fail("read the outbox", err)
	}
	err = s.inTransaction(ctx, func(tx pgx.Tx) error {
		// One instance drains at a time, so that a retry reaches the topic behind its order.
		var elected bool
		if err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(hashtext('audit.outbox'))`).Scan(&elected); err != nil || !elected {
			return err
		}
		requests, err := takeRequests(ctx, tx)
		if sent = len(requests); err != nil || sent == 0 {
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

// takeRequests deletes and returns a page of the requests that are due.
func takeRequests(ctx context.Context, tx pgx.Tx) (requests [][]byte, err error) {
	var (
		ids      []int64
		id       int64
		request  []byte
		pageSize int
	)
	rows, _ := tx.Query(ctx, `SELECT id, CASE WHEN size <= $1 THEN request ELSE jsonb_build_object('version', $2::int, 'droppedBytes', size) END
		FROM (SELECT id, request FROM `+dueRequests+` ORDER BY id LIMIT 1000 FOR UPDATE SKIP LOCKED) due, octet_length(request::text) size ORDER BY id`,
		maxRequestBytes, event.RequestVersion)
	if _, err := pgx.ForEachRow(rows, []any{&id, &request}, func() error {
		if pageSize < maxRequestBytes {
			ids, requests, pageSize = append(ids, id), append(requests, bytes.Clone(request)), pageSize+len(request)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	_, err = tx.Exec(ctx, `DELETE FROM audit.outbox WHERE id = ANY ($1)`, ids)
	return requests, err
}

// InternalKey returns the secret that authenticates the internal topic.
func (s *Store) InternalKey(ctx context.Context) (key []byte, err error) {
	err = s.pool.QueryRow(ctx, `SELECT internal_key FROM audit.installation`).Scan(&key)
	return key, s.fail("read the internal key", err)
}
