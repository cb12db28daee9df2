package wordindex

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/words"
	"github.com/auditsink/auditsink/sink/postgres"
)

// keyedEvent is what the index has of an event. Its time is in microseconds, and its keys may repeat.
type keyedEvent struct {
	time int64
	keys []words.Key
}

// maxPageKeys bounds the memory of a page of rows, since one event may have 300,000 keys. Once a page
// has so many, its other events are read again, one at a time.
const maxPageKeys = 1 << 19

// eachEvent calls fn with the events that meet a condition and have any key. fn may use tx.
func eachEvent(ctx context.Context, tx pgx.Tx, condition string, args []any, fn func(keyedEvent) error) error {
	type pageRow struct {
		keyedEvent
		// putOff is the event's id if its keys are still to be read.
		putOff *uuid.UUID
	}
	var tokenizer words.Tokenizer
	var keys []words.Key
	addValue := func(value string) { keys = tokenizer.AppendKeys(keys, value) }
	keysOf := func(row pgx.CollectableRow) ([]words.Key, error) {
		keys = keys[:0]
		for i, raw := range row.RawValues()[2:] {
			if i < len(words.TextColumns) {
				addValue(string(raw))
			} else {
				eachValue(string(raw), addValue)
			}
		}
		return slices.Clone(keys), nil
	}
	var at time.Time
	var id [16]byte
	// pgx leaves alone the columns that have no destination.
	destinations := append([]any{&at, &id}, make([]any, len(words.TextColumns)+len(words.ObjectColumns))...)
	pageKeys := 0
	scan := func(row pgx.CollectableRow) (r pageRow, err error) {
		if err := row.Scan(destinations...); err != nil {
			return r, err
		}
		if r.time = at.UnixMicro(); pageKeys >= maxPageKeys {
			r.putOff = new(uuid.UUID(id))
			return r, nil
		}
		r.keys, err = keysOf(row)
		pageKeys += len(r.keys)
		return r, err
	}
	query := `SELECT event_time, event_id, ` + strings.Join(slices.Concat(words.TextColumns, words.ObjectColumns), ", ") + ` FROM audit.events WHERE `
	return postgres.EachRow(ctx, tx, query+condition, args, scan, func(r pageRow) (err error) {
		if pageKeys = 0; r.putOff != nil {
			rows, _ := tx.Query(ctx, query+`event_time = $1 AND event_id = $2`, time.UnixMicro(r.time), *r.putOff)
			r.keys, err = pgx.CollectOneRow(rows, keysOf)
		}
		if err != nil || len(r.keys) == 0 {
			return err
		}
		return fn(r.keyedEvent)
	})
}

// eachValue calls fn with the strings of a jsonb value as Postgres prints it, but for the keys.
func eachValue(document string, fn func(string)) {
	for {
		start := strings.IndexByte(document, '"')
		if start < 0 {
			return
		}
		end, escaped := start+1, false
		for ; document[end] != '"'; end++ {
			if document[end] == '\\' {
				end, escaped = end+1, true
			}
		}
		quoted := document[start : end+1]
		switch document = document[end+1:]; {
		case strings.HasPrefix(document, ":"):
		case escaped:
			var value string
			_ = json.Unmarshal([]byte(quoted), &value) // Postgres prints valid JSON
			fn(value)
		default:
			fn(quoted[1 : len(quoted)-1])
		}
	}
}
