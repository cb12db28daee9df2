package retention

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// A stored condition can say less than its author meant. Release 6819828 stored an alias or a
// list of actions as it was typed, which matches nothing, and any word of a hold may have become
// an alias since. So before a month goes, each comparison in each hold is read again as a filter
// in today's vocabulary, and may match by either reading. A condition has only AND and OR, so that
// can only hold more. The stored hold does not change.

// comparison matches the terms that filters make, in a template for format().
var comparison = regexp.MustCompile(strings.NewReplacer("ARG", `%\d+\$L`, "NUMBER", `%(\d+)\$L`).Replace(
	`source_meta ->> NUMBER::text = NUMBER OR target_meta ->> ARG::text = ARG` +
		`|(?:source|target)_type = NUMBER AND (?:source|target)_id = NUMBER` +
		`|\b(source_type|action|target_type|service|category|severity|outcome|trace_id) = (?:NUMBER|ANY \(NUMBER\))` +
		`|\(event_time, event_id\) IN \(SELECT event_time, event_id FROM audit.event_ids WHERE event_id = ANY \(NUMBER\)\)`))

// The groups of comparison. All but groupColumn hold the number of an argument.
const (
	groupKey = 1 + iota
	groupValue
	groupEntityType
	groupEntityID
	groupColumn
	groupWord
	groupWords
	groupEventIDs
)

// storedHold is the part of a row of audit.holds that says what it covers.
type storedHold struct {
	ID        int64
	Template  string
	Arguments []string
}

// heldByMeaning returns the reason why a hold that is read again keeps the month, or "".
func heldByMeaning(ctx context.Context, tx pgx.Tx, m *Month) (string, error) {
	rows, _ := tx.Query(ctx, `SELECT hold_id, condition, arguments FROM audit.holds
		WHERE released_at IS NULL AND during && tstzrange($1, $2) ORDER BY hold_id`, m.From, m.to())
	holds, err := pgx.CollectRows(rows, pgx.RowToStructByPos[storedHold])
	if err != nil {
		return "", err
	}
	for _, hold := range holds {
		var held bool
		condition, err := hold.widened(ctx, tx)
		if err == nil {
			err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.events WHERE event_time >= $1 AND event_time < $2 AND (`+condition+`))`, m.From, m.to()).Scan(&held)
		}
		if err != nil {
			return "", fmt.Errorf("read hold %d in today's catalogue: %w", hold.ID, err)
		}
		if held {
			return fmt.Sprintf("it is under hold %d, by what its words mean in today's catalogue", hold.ID), nil
		}
	}
	return "", nil
}

// widened returns the hold's condition in SQL, with both readings of each comparison.
func (h storedHold) widened(ctx context.Context, tx pgx.Tx) (condition string, err error) {
	var args []any
	for _, argument := range h.Arguments {
		args = append(args, argument)
	}
	template := comparison.ReplaceAllStringFunc(h.Template, func(stored string) string {
		var f *filter.Filter
		var vocabulary *filter.Vocabulary
		if err == nil {
			f, err = h.filterFor(ctx, tx, comparison.FindStringSubmatch(stored))
		}
		if err == nil {
			vocabulary, err = postgres.ReadVocabulary(ctx, tx, f)
		}
		if err != nil {
			return stored
		}
		selection, invalid := f.Resolve(vocabulary)
		if invalid != nil {
			return "true" // such as the outcome FAILED: no event has it, so another was meant
		}
		where := selection.AddTo(&filter.Where{Args: args})
		args = where.Args
		return "(" + stored + " OR " + templateOf(where) + ")"
	})
	if err != nil {
		return "", err
	}
	arguments, err := argumentTexts(ctx, tx, args)
	if err != nil {
		return "", err
	}
	err = tx.QueryRow(ctx, `SELECT format($1::text, VARIADIC $2::text[])`, template, arguments).Scan(&condition)
	return condition, err
}

// filterFor returns the filter that a match of comparison was made from.
func (h storedHold) filterFor(ctx context.Context, tx pgx.Tx, match []string) (*filter.Filter, error) {
	argument := func(group int) string {
		if n, _ := strconv.Atoi(match[group]); n >= 1 && n <= len(h.Arguments) {
			return h.Arguments[n-1]
		}
		return ""
	}
	f := new(filter.Filter)
	words := map[string]*[]string{
		"source_type": &f.SourceType, "action": &f.Action, "target_type": &f.TargetType, "service": &f.Service,
		"category": &f.Category, "severity": &f.Severity, "outcome": &f.Outcome, "trace_id": &f.TraceID,
	}[match[groupColumn]]
	switch {
	case match[groupKey] != "":
		f.Attribute = []string{argument(groupKey) + "=" + argument(groupValue)}
	case match[groupEntityType] != "":
		f.Entity = []string{argument(groupEntityType) + "/" + argument(groupEntityID)}
	case match[groupWord] != "":
		*words = []string{argument(groupWord)}
	case match[groupWords] != "":
		return f, tx.QueryRow(ctx, `SELECT $1::text::text[]`, argument(groupWords)).Scan(words)
	default:
		// A producer's id of 32 hex digits was taken for a UUID, and stored with dashes.
		return f, tx.QueryRow(ctx, `SELECT ARRAY(SELECT unnest(ARRAY[id, replace(id, '-', ''), upper(replace(id, '-', ''))]) FROM unnest($1::text::text[]) id)`,
			argument(groupEventIDs)).Scan(&f.Event)
	}
	return f, nil
}
