package postgres

import (
	"context"
	"encoding/json"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
)

// storedHeader is an item of audit.dead_letters.headers.
type storedHeader struct {
	Key     string `json:"key"`
	Escaped bool   `json:"escaped,omitempty"`
	Value   []byte `json:"value"`
}

// copyDeadLetters signs and stores the batch's new dead letters.
func (s *Store) copyDeadLetters(ctx context.Context, tx pgx.Tx, ledgerID uuid.UUID, verdicts []event.Verdict, now time.Time) (int, error) {
	type row struct {
		*event.DeadLetter
		headers []byte
	}
	var letters []row
	for i := range verdicts {
		v := &verdicts[i]
		if v.Disposition != event.Refused || v.IsRetry() {
			continue
		}
		letter := v.DeadLetter(now)
		headers := make([]storedHeader, len(letter.Headers))
		for i, h := range letter.Headers {
			headers[i].Key, headers[i].Escaped = avro.Escape(h.Key)
			headers[i].Value = h.Value
		}
		document, err := json.Marshal(headers)
		if err != nil {
			return 0, err
		}
		if letter.Signature, err = s.signer.SignLetter(ledgerID, letter); err != nil {
			return 0, err
		}
		letters = append(letters, row{letter, document})
	}
	const columns = coordinateColumns + ", refused_at, reason, message, form, " + recordColumns
	return len(letters), copyEach(ctx, tx, "audit.dead_letters", columns, letters, func(rows *copyRows, letter row) {
		rows.coordinates(letter.Coordinates).time(letter.RefusedAt).text(string(letter.Reason)).text(letter.Message).
			text(letter.Form).bytes(letter.Key).jsonb(letter.headers).bytes(letter.Value).bytes(letter.Signature)
	})
}

// queueRetryResults notes on each retried dead letter how it fared.
func queueRetryResults(batch *pgx.Batch, verdicts []event.Verdict) {
	const update = `UPDATE audit.dead_letters SET retries = retries + 1, retry_record_id = $2, state = $3, `
	for i := range verdicts {
		switch v := &verdicts[i]; {
		case !v.IsRetry():
		case v.Disposition == event.Refused:
			// The same batch may have erased it.
			batch.Queue(update+`reason = $4, message = $5 WHERE record_id = $1 AND state <> 'erased'`,
				v.At.RecordID, v.Retry, event.StateWaiting, v.Refusal.Reason, v.Refusal.Message)
		case v.Disposition == event.Duplicate:
			batch.Queue(update+`event_id = $4 WHERE record_id = $1`, v.At.RecordID, v.Retry, event.StateDuplicate, v.Event.ID)
		default:
			batch.Queue(update+`event_id = $4 WHERE record_id = $1`, v.At.RecordID, v.Retry, event.StateLanded, v.Event.ID)
		}
	}
}

const letterColumns = coordinateColumns + ", refused_at, reason, message, state, retries, event_id, form"

// recordColumns are closed to an analyst. A guess at the value could be checked against the signature.
const recordColumns = "key, headers, value, signature"

// scanLetter reads letterColumns, and recordColumns if they follow.
func scanLetter(row pgx.CollectableRow) (*event.DeadLetter, error) {
	d := new(event.DeadLetter)
	var headers []storedHeader
	into := []any{
		&d.RecordID, &d.Topic, &d.Partition, &d.Offset, &d.RefusedAt, &d.Reason, &d.Message, &d.State, &d.Retries, &d.EventID,
		&d.Form, &d.Key, &headers, &d.Value, &d.Signature,
	}
	err := row.Scan(into[:len(row.FieldDescriptions())]...)
	d.RefusedAt = d.RefusedAt.UTC()
	for _, h := range headers {
		if h.Escaped && err == nil {
			h.Key, err = avro.Unescape(h.Key)
		}
		d.Headers = append(d.Headers, kgo.RecordHeader{Key: h.Key, Value: h.Value})
	}
	return d, err
}

// DeadLetter returns one dead letter with its record, or nil if there is none.
func (s *Store) DeadLetter(ctx context.Context, recordID uuid.UUID) (*event.DeadLetter, error) {
	rows, _ := s.pool.Query(ctx, `SELECT `+letterColumns+`, `+recordColumns+` FROM audit.dead_letters WHERE record_id = $1`, recordID)
	letters, err := pgx.CollectRows(rows, scanLetter)
	if err != nil || len(letters) == 0 {
		return nil, s.fail("read a dead letter", err)
	}
	return letters[0], nil
}

// EachDeadLetter calls fn with every dead letter and its record.
func (s *Store) EachDeadLetter(ctx context.Context, fn func(*event.DeadLetter) error) error {
	return s.eachLetter(ctx, fn, `SELECT `+letterColumns+`, `+recordColumns+` FROM audit.dead_letters`)
}

func (s *Store) eachLetter(ctx context.Context, fn func(*event.DeadLetter) error, query string, args ...any) error {
	rows, _ := s.pool.Query(ctx, query, args...)
	defer rows.Close()
	for rows.Next() {
		letter, err := scanLetter(rows)
		if err == nil {
			err = fn(letter)
		}
		if err != nil {
			return err
		}
	}
	return s.fail("read the dead letters", rows.Err())
}
