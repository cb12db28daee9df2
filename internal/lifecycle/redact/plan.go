package redact

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Step is one order, with the own event that records it.
type Step struct {
	order  *event.Order
	record *schemas.AuditEventV1

	// Either Event or DeadLetter identifies what the order changes.
	Event      uuid.UUID `json:"event,omitzero"`
	DeadLetter string    `json:"deadLetter,omitempty"`
	Fields     []string  `json:"fields,omitempty"`
}

// RequestKey is the key of detail under which an own event has the id of its request.
const RequestKey = "request"

// Plan is the list of orders that a request needs.
type Plan struct {
	// ID is in the detail of each of the request's own events, under RequestKey. It is random,
	// so that it says nothing of the person.
	ID uuid.UUID `json:"request"`

	Steps []Step `json:"steps"`
	// Matched counts the events that the filter selects, changed or not.
	Matched int `json:"matched"`
	// Unsearched counts the dead letters that could not be decrypted, and so were not
	// searched.
	Unsearched int `json:"unsearchedDeadLetters"`

	request *Request
	letters *letterMatcher
	seen    map[uuid.UUID]bool
	// named has the ids and services of the matching events, if the filter names events.
	named []*event.Event
	// absent are the request's fields that no matching event has.
	absent []string
}

// droppedEventSearch calls fn with each matching event that retention has dropped from
// audit.events.
type droppedEventSearch func(ctx context.Context, where *filter.Where, fn func(*event.Event) error) error

// newPlan works out what a resolved request would change. It changes nothing.
func newPlan(ctx context.Context, store *postgres.Store, r *Request, searchDropped droppedEventSearch) (*Plan, error) {
	where := r.selection.Where()
	p := &Plan{ID: uuid.Must(uuid.NewV7()), request: r, letters: newLetterMatcher(r), seen: map[uuid.UUID]bool{}, absent: slices.Clone(r.Fields)}
	if err := store.View(ctx, "find the events", func(tx pgx.Tx) error {
		return postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE `+where.SQL(), where.Args, postgres.ScanEvent, p.addEvent)
	}); err != nil {
		return nil, err
	}
	if err := searchDropped(ctx, where, p.addDropped); err != nil {
		return nil, err
	}
	if err := p.checkNamed(); err != nil {
		return nil, err
	}
	if p.Matched > 0 && len(r.Fields) > 0 && len(p.absent) == len(r.Fields) {
		return nil, fmt.Errorf("no event that matches has the field %s", strings.Join(r.Fields, " or "))
	}
	if r.Void {
		return p, nil
	}
	return p, store.EachDeadLetter(ctx, p.addLetter)
}

// checkNamed requires that each id in the filter names an event, and only one unless the filter
// lists several services.
func (p *Plan) checkNamed() error {
	for _, id := range p.request.selection.Events {
		if !slices.ContainsFunc(p.named, id.Names) {
			return fmt.Errorf("event %s was not found, or is one of auditsink's own, which stay as they are", id.Text)
		}
		if err := id.Ambiguity(p.named); err != nil && len(p.request.Filter.Service) < 2 {
			return err
		}
	}
	return nil
}

// warnings says where the request does less than it was probably meant to.
func (p *Plan) warnings() (warnings []string) {
	if p.Matched == 0 {
		return []string{"the filter matches no event"}
	}
	for _, field := range p.absent {
		warnings = append(warnings, fmt.Sprintf("no event that matches has the field %q", field))
	}
	return warnings
}

// addDropped is addEvent for an event that only the archive holds. It refuses a correction,
// because a file's rewrite copies the new value from the event's row in Postgres.
func (p *Plan) addDropped(e *event.Event) error {
	before := len(p.Steps)
	err := p.addEvent(e)
	if err == nil && p.request.Correction != "" && len(p.Steps) > before {
		return fmt.Errorf("only an archive holds event %s, and there a value can be removed but not corrected: leave out --replace-with", e.ID)
	}
	return err
}

func (p *Plan) addEvent(e *event.Event) error {
	if e.Origin == schemas.OriginAuditsink || p.seen[e.ID] {
		return nil
	}
	p.seen[e.ID] = true
	p.Matched++
	if len(p.request.Filter.Event) > 0 {
		p.named = append(p.named, &event.Event{ID: e.ID, AuditEventV1: schemas.AuditEventV1{OriginalEventID: e.OriginalEventID, Service: e.Service}})
	}
	for f := range e.Fields {
		p.absent = slices.DeleteFunc(p.absent, func(field string) bool { return p.request.covers(field, f.Path()) })
	}
	order, removed, hasField, err := p.request.orderFor(e)
	if err != nil {
		return fmt.Errorf("event %s: %w", e.ID, err)
	}
	if hasField {
		p.letters.add(e, removed)
	}
	if !order.Void && len(order.Fields) == 0 {
		return nil
	}
	if err := checkSize(order); err != nil {
		return fmt.Errorf("event %s: %w", e.ID, err)
	}
	step := Step{order: order, Event: e.ID, Fields: slices.Sorted(maps.Keys(order.Fields))}
	action, detail := "EVENT_VOIDED", map[string]string{}
	if !order.Void {
		// The list is truncated so that the own event fits its topics. The amend statement in
		// the ledger names every field.
		const maxFieldListBytes = 4096
		fields := strings.Join(step.Fields, ",")
		action, detail["fields"] = "EVENT_REDACTED", strings.ToValidUTF8(fields[:min(len(fields), maxFieldListBytes)], "")
		if p.request.Correction != "" {
			detail["replaced"] = "true"
		}
	}
	p.add(step, action, "EVENT", e.EventID, detail)
	return nil
}

func (p *Plan) addLetter(letter *event.DeadLetter) error {
	content, complete := searchableContent(letter, p.request.Keys)
	if len(content) > 1 && p.letters.matches(letter, content) {
		place := fmt.Sprintf("%s/%d/%d", letter.Topic, letter.Partition, letter.Offset)
		p.add(Step{order: &event.Order{Letter: letter.RecordID}, DeadLetter: place},
			"DEAD_LETTER_ERASED", "DEAD_LETTER", letter.RecordID.String(), map[string]string{"record": place})
	} else if !complete {
		p.Unsearched++
	}
	return nil
}

func (p *Plan) add(step Step, action, targetType, targetID string, detail map[string]string) {
	detail["reason"], detail[RequestKey] = p.request.Reason, p.ID.String()
	step.record = event.Own(p.request.By, action, targetType, targetID, detail)
	step.record.Severity = "warning"
	step.order.By = uuid.MustParse(step.record.EventID)
	p.Steps = append(p.Steps, step)
}
