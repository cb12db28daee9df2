package wordindex

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/words"
	"github.com/auditsink/auditsink/sink/postgres"
)

// keyedEvent is what the index has of an event. Its time is in microseconds, and its keys may repeat.
type keyedEvent struct {
	time int64
	keys []words.Key
}

// eachEvent calls fn with the events that meet a condition and have any key. fn may use tx.
func eachEvent(ctx context.Context, tx pgx.Tx, condition string, args []any, fn func(keyedEvent) error) error {
	var tokenizer words.Tokenizer
	var keys []words.Key
	addValue := func(value string) { keys = tokenizer.AppendKeys(keys, value) }
	var at time.Time
	// pgx leaves alone the columns that have no destination.
	destinations := append([]any{&at}, make([]any, len(words.TextColumns)+len(words.ObjectColumns))...)
	scan := func(row pgx.CollectableRow) (keyedEvent, error) {
		keys = keys[:0]
		for i, raw := range row.RawValues()[1:] {
			if i < len(words.TextColumns) {
				addValue(string(raw))
			} else {
				eachValue(string(raw), addValue)
			}
		}
		err := row.Scan(destinations...)
		return keyedEvent{at.UnixMicro(), slices.Clone(keys)}, err
	}
	query := `SELECT event_time, ` + strings.Join(slices.Concat(words.TextColumns, words.ObjectColumns), ", ") + ` FROM audit.events WHERE ` + condition
	return postgres.EachRow(ctx, tx, query, args, scan, func(e keyedEvent) error {
		if len(e.keys) == 0 {
			return nil
		}
		return fn(e)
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
