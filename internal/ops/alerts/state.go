package alerts

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype/zeronull"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/postgres"
)

// shared is the row of audit.alerting, whose comments explain it, and what was so when it was read.
type shared struct {
	digest           string
	rules            map[string]string
	loadedAt, seenAt time.Time
	progress         alerting.Progress
	firedUntil       time.Time
	recovery         recovery

	// now is by the database's clock, which is the only one that instances compare.
	now         time.Time
	incarnation position.Incarnation
	// place is the follower's, or -1 if it has none.
	place int64
	// waiting is set if there are batches after place, and due if some silence may have lasted long enough.
	waiting, due bool
}

// preferIndexes lasts until tx ends. The state and a new partition of events fill faster than their
// statistics, and a plan that reads all of an empty table would be kept.
func preferIndexes(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off`)
	return err
}

func readShared(ctx context.Context, tx pgx.Tx) (*shared, error) {
	if err := preferIndexes(ctx, tx); err != nil {
		return nil, err
	}
	s := new(shared)
	at := func(t *time.Time) *zeronull.Timestamptz { return (*zeronull.Timestamptz)(t) }
	var rules, progress []byte
	err := tx.QueryRow(ctx, `SELECT coalesce(digest, ''), coalesce(rules, '{}'), loaded_at, seen_at, coalesce(progress, '{}'), fired_until,
			recovered_after, recovered_until, recovered_at, clock_timestamp(), `+postgres.IncarnationSQL+`, coalesce(f.place, -1),
			coalesce((SELECT max(place) FROM audit.batch_order) > f.place, false),
			coalesce((SELECT min(due) FROM audit.alert_states) < now(), false)
		FROM (SELECT) one LEFT JOIN audit.alerting ON true LEFT JOIN audit.followers f ON f.name = $1`, alert.Follower).Scan(
		&s.digest, &rules, at(&s.loadedAt), at(&s.seenAt), &progress, at(&s.firedUntil),
		at(&s.recovery.after), at(&s.recovery.until), at(&s.recovery.at), &s.now, &s.incarnation, &s.place, &s.waiting, &s.due)
	if err != nil {
		return nil, err
	}
	if json.Unmarshal(rules, &s.rules) != nil || json.Unmarshal(progress, &s.progress) != nil {
		return nil, errors.New("audit.alerting has a value that auditsink does not write: delete its row, and the rules start afresh")
	}
	return s, nil
}

// lockShared keeps other instances from the rules and their state until tx ends.
func lockShared(ctx context.Context, tx pgx.Tx) (*shared, error) {
	if _, err := tx.Exec(ctx, `INSERT INTO audit.alerting DEFAULT VALUES ON CONFLICT (only_row) DO UPDATE SET seen_at = alerting.seen_at`); err != nil {
		return nil, err
	}
	return readShared(ctx, tx)
}

// save writes the row. Only an instance whose rules are in force calls it, so it is also a sign of life.
func (s *shared) save(ctx context.Context, tx pgx.Tx) error {
	type at = zeronull.Timestamptz
	_, err := tx.Exec(ctx, `UPDATE audit.alerting SET digest = $1, rules = $2, loaded_at = $3, seen_at = clock_timestamp(), progress = $4,
		fired_until = $5, recovered_after = $6, recovered_until = $7, recovered_at = $8`,
		s.digest, s.rules, at(s.loadedAt), &s.progress, at(s.firedUntil), at(s.recovery.after), at(s.recovery.until), at(s.recovery.at))
	return err
}

// states keeps the engine's state in audit.alert_states, so the job's memory does not grow with the keys.
type states struct{ tx pgx.Tx }

func (s states) Get(ctx context.Context, keys []alerting.Key) (map[alerting.Key][]byte, error) {
	wanted := make([][]byte, len(keys))
	for i := range keys {
		wanted[i] = keys[i][:]
	}
	found, err := s.query(ctx, `key = ANY ($1)`, wanted)
	data := make(map[alerting.Key][]byte, len(found))
	for _, state := range found {
		data[state.Key] = state.Data
	}
	return data, err
}

func (s states) Due(ctx context.Context, before time.Time, limit int) ([]alerting.State, error) {
	return s.query(ctx, `due < $1 ORDER BY due, key LIMIT $2`, before, limit)
}

func (s states) query(ctx context.Context, condition string, args ...any) ([]alerting.State, error) {
	rows, _ := s.tx.Query(ctx, `SELECT key, data, expires, due FROM audit.alert_states WHERE `+condition, args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (state alerting.State, err error) {
		var key []byte
		err = row.Scan(&key, &state.Data, (*zeronull.Timestamptz)(&state.Expires), (*zeronull.Timestamptz)(&state.Due))
		copy(state.Key[:], key)
		return state, err
	})
}

func (s states) Put(ctx context.Context, changed []alerting.State) error {
	var (
		gone, keys, data [][]byte
		expires, due     []zeronull.Timestamptz
	)
	for i := range changed {
		if state := &changed[i]; state.Data == nil {
			gone = append(gone, state.Key[:])
		} else {
			keys, data = append(keys, state.Key[:]), append(data, state.Data)
			expires, due = append(expires, zeronull.Timestamptz(state.Expires)), append(due, zeronull.Timestamptz(state.Due))
		}
	}
	_, err := s.tx.Exec(ctx, `WITH gone AS (DELETE FROM audit.alert_states WHERE key = ANY ($1))
		INSERT INTO audit.alert_states (key, data, expires, due) SELECT * FROM unnest($2::bytea[], $3::bytea[], $4::timestamptz[], $5::timestamptz[])
		ON CONFLICT (key) DO UPDATE SET data = excluded.data, expires = excluded.expires, due = excluded.due`, gone, keys, data, expires, due)
	return err
}

// prune deletes some of the states that no event can reach any more. It makes no difference to the
// alerts when they go, so it takes no lock but theirs.
func (j *job) prune(ctx context.Context, floor time.Time) error {
	const chunk = 10_000
	if floor.Equal(j.pruned) {
		return nil
	}
	return j.store.Update(ctx, "prune the alert rules' state", func(tx pgx.Tx) error {
		if err := preferIndexes(ctx, tx); err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, `DELETE FROM audit.alert_states WHERE key = ANY (ARRAY(
			SELECT key FROM audit.alert_states WHERE expires < $1 LIMIT $2 FOR UPDATE SKIP LOCKED))`, floor, chunk)
		if err == nil && tag.RowsAffected() < chunk {
			j.pruned = floor
		}
		return err
	})
}
