package redact

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Doubtful is a dead letter that may hold what a request is about, or may be somebody else's.
type Doubtful struct {
	DeadLetter string    `json:"deadLetter"`
	RecordID   uuid.UUID `json:"recordId"`
	Why        string    `json:"why"`
}

// decodedLetter is a dead letter that waits for the filter to be applied to its page.
type decodedLetter struct {
	*event.DeadLetter
	*content
}

// A page of dead letters ends at either of these.
const (
	pageLetters = 500
	pageBytes   = 8 << 20
)

// addLetters plans the erasure of dead letters, and lists the doubtful ones.
func (p *Plan) addLetters(ctx context.Context, store *postgres.Store) error {
	r, size := p.request, 0
	unpicked := slices.Clone(r.DeadLetters)
	var page []decodedLetter
	flush := func() error {
		return store.View(ctx, "compare dead letters with the filter", func(tx pgx.Tx) error {
			selected, err := selectCommands(ctx, tx, r.selection, page)
			for _, letter := range page {
				picks := func(name string) bool {
					return name == placeOf(letter.DeadLetter) || strings.EqualFold(name, letter.RecordID.String())
				}
				if unpicked = slices.DeleteFunc(unpicked, picks); err == nil && !isEmpty(letter.DeadLetter) {
					err = p.addLetter(ctx, tx, letter, selected, slices.ContainsFunc(r.DeadLetters, picks))
				}
			}
			page, size = nil, 0
			return err
		})
	}
	err := store.EachDeadLetter(ctx, func(letter *event.DeadLetter) error {
		c := r.decoder.decode(ctx, letter)
		for _, e := range c.commands {
			r.normalise(e, letter, c)
		}
		page, size = append(page, decodedLetter{letter, c}), size+event.Size(c.record)+len(letter.Value)
		if len(page) < pageLetters && size < pageBytes {
			return nil
		}
		return flush()
	})
	if err == nil {
		err = flush()
	}
	if err == nil && len(unpicked) > 0 {
		return fmt.Errorf("there is no dead letter %s: name one as TOPIC/PARTITION/OFFSET, or by its record id", unpicked[0])
	}
	return err
}

func placeOf(letter *event.DeadLetter) string {
	return fmt.Sprintf("%s/%d/%d", letter.Topic, letter.Partition, letter.Offset)
}

// isEmpty reports whether a letter was erased, or never held anything.
func isEmpty(letter *event.DeadLetter) bool {
	return len(letter.Key)+len(letter.Value)+len(letter.Headers) == 0
}

func (p *Plan) addLetter(ctx context.Context, tx pgx.Tx, letter decodedLetter, selected map[*event.Event]bool, picked bool) error {
	r, place := p.request, placeOf(letter.DeadLetter)
	f := p.judgeLetter(letter.DeadLetter, letter.content, selected)
	switch {
	case f.erase:
	// Values that an earlier request removed can no longer make a letter doubtful.
	case picked && f.doubt == "" && !letter.encrypted && !letter.needsRegistry && (!p.removals.earlier || r.wholePerson()):
		return fmt.Errorf("dead letter %s is not doubtful: it holds nothing that this request is about", place)
	case picked:
		f.erase = true
	case f.doubt != "" && r.EraseDoubtful && letter.needsRegistry:
		return fmt.Errorf("nothing was changed: --erase-doubtful would take dead letter %s, which may be anybody's until the schema registry decodes it (%w). "+
			"Mend that, or name single letters with --dead-letter", place, r.decoder.unavailable)
	case f.doubt != "" && r.EraseDoubtful:
		f.erase = true
	case f.doubt != "":
		p.Doubtful = append(p.Doubtful, Doubtful{place, letter.RecordID, f.doubt})
	}
	if !f.erase {
		if letter.encrypted {
			p.Unsearched++
		} else if letter.needsRegistry {
			p.Undecoded++
		}
		return nil
	}
	holds, err := postgres.HoldsOnLetter(ctx, tx, p.holds, letter.RecordID)
	if letter.EventID != nil {
		holds = slices.Concat(holds, p.stoppedEvents[*letter.EventID])
	}
	if err == nil {
		p.add(Step{order: &event.Order{Letter: letter.RecordID}, DeadLetter: place, Doubt: f.doubt}, holds)
	}
	return err
}

// normalise spells a letter's command as ingestion would have stored it, and gives it its id.
func (r *Request) normalise(e *event.Event, letter *event.DeadLetter, c *content) {
	v := &r.vocabulary
	for name, words := range map[*string]filter.Words{&e.Source.Type: v.SourceTypes, &e.Target.Type: v.TargetTypes, &e.Action: v.Actions} {
		*name = words.Spellings(*name)[0]
	}
	e.Detail.Sort()
	e.Outcome = strings.ToUpper(strings.TrimSpace(e.Outcome))
	// A document that is no command can still say whom it is about, as {"customerId": "42"} does.
	for _, a := range e.Detail {
		if c.foreign && slices.ContainsFunc(r.persons, func(p person) bool { return a.Value == p.id && p.isKey(a.Key, v) }) {
			e.Source.Meta = append(e.Source.Meta, a)
		}
	}
	for _, meta := range []schemas.Attributes{e.Source.Meta, e.Target.Meta} {
		for i, a := range meta {
			meta[i].Key = v.AttributeKeys.Spellings(a.Key)[0]
			// A misspelt key may be why the command was refused.
			if at := slices.IndexFunc(r.persons, func(p person) bool { return p.isKey(a.Key, v) }); at >= 0 && v.AttributeKeys[meta[i].Key] == "" {
				meta[i].Key = r.persons[at].attribute
			}
		}
	}
	if parts := strings.Split(string(event.Header(c.record, "traceparent")), "-"); e.TraceID == "" && len(parts) >= 4 && isHex(parts[1]) {
		e.TraceID = parts[1]
	}
	// An id that is too long is no stored event's, and leaves the zero id.
	_ = e.IdentifyCommand(letter.Coordinates, c.record, r.idempotencyHeader, "")
}

func isHex(text string) bool { return strings.Trim(text, "0123456789abcdef") == "" }

// selectCommands returns the letters' commands that the filter matches. Postgres evaluates it,
// so that it means exactly what it means on audit.events.
func selectCommands(ctx context.Context, tx pgx.Tx, selection *filter.Selection, letters []decodedLetter) (map[*event.Event]bool, error) {
	var commands []*event.Event
	var rows []map[string]any
	for _, letter := range letters {
		for _, e := range letter.commands {
			commands, rows = append(commands, e), append(rows, asRow(e))
		}
	}
	// An id is not enough, as another's command may have reused it. judgeCommand compares those.
	if len(commands) == 0 || len(selection.Events) > 0 {
		return nil, nil
	}
	document, err := json.Marshal(rows)
	if err != nil {
		return nil, err
	}
	where := selection.Where()
	table := where.Arg(string(document))
	var matching []int
	err = tx.QueryRow(ctx, `SELECT ARRAY(SELECT n FROM jsonb_array_elements(`+table+`::jsonb) WITH ORDINALITY AS commands (command, n)
		LEFT JOIN LATERAL (SELECT to_jsonb(a) AS entry FROM (SELECT category, severity FROM audit.actions WHERE name = command ->> 'action') a) catalog ON true,
		jsonb_populate_record(NULL::audit.events, command || coalesce(entry, '{}')) WHERE `+where.SQL()+`)`, where.Args...).Scan(&matching)
	selected := map[*event.Event]bool{}
	for _, n := range matching {
		selected[commands[n-1]] = true
	}
	return selected, err
}

// asRow returns the columns of audit.events that a command fills.
func asRow(e *event.Event) map[string]any {
	row := map[string]any{"origin": schemas.OriginTopic} // lets a service match in any letter case
	for i := range column.All {
		c := &column.All[i]
		if commandColumns[fold(c.SQL)] == nil || c.SQL == "event_id" {
			continue
		}
		row[c.SQL] = c.Of(&e.AuditEventV1)
	}
	if year := e.EventTime.Year(); e.EventTime.IsZero() || year < 1 || year > 9999 {
		delete(row, "event_time")
	}
	return row
}
