package redact

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/hold"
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
	// Read is set for a recorded read that the filter does not select, but whose search text holds
	// the person's id or a removed value.
	Read bool `json:"recordedRead,omitempty"`
	// Doubt is set for a doubtful dead letter that the operator asked for.
	Doubt string `json:"doubt,omitempty"`
	// Holds are the ids of the legal holds that cover it.
	Holds []int64 `json:"holds,omitempty"`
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
	// Undecoded counts those that were not decoded for want of the registry. Only their bytes
	// were searched.
	Undecoded int `json:"undecodedDeadLetters"`
	// UnsearchedLake says why the lake was not searched, if it may have dropped events that match.
	UnsearchedLake string `json:"unsearchedLake,omitempty"`
	// Doubtful are the dead letters that stay unless the operator asks for them.
	Doubtful []Doubtful `json:"doubtfulDeadLetters"`
	// Holds are the legal holds that cover one of Steps or Stopped.
	Holds []*Crossing `json:"holds"`
	// Stopped are the steps that a hold forbids. They are not ordered.
	Stopped []Step `json:"stopped"`

	request  *Request
	removals *removals
	holds    hold.List
	// stoppedEvents has the holds of each event among Stopped.
	stoppedEvents map[uuid.UUID]hold.List
	seen          map[uuid.UUID]bool
	// anothersMeta counts the events that keep the meta attributes of another person.
	anothersMeta int
	// droppedReads are recorded reads that only the archive or the lake has.
	droppedReads []*event.Event
	// shared says of removed values whether other people's events have them too. sharedReads are
	// the recorded reads that stay for that reason.
	shared      map[string]bool
	sharedReads []uuid.UUID
	// named has the ids and services of the matching events, if the filter names events.
	named []*event.Event
	// absent are the request's fields that no matching event has.
	absent []string
}

// droppedEventSearch calls fn with each matching event that retention has dropped from
// audit.events.
type droppedEventSearch func(ctx context.Context, where *filter.Where, fn func(*event.Event) error) error

// newPlan works out what a resolved request would change. It changes nothing.
func newPlan(ctx context.Context, store *postgres.Store, r *Request, searches ...droppedEventSearch) (*Plan, error) {
	where := r.selection.Where()
	p := &Plan{
		ID: uuid.Must(uuid.NewV7()), Doubtful: []Doubtful{}, Holds: []*Crossing{}, Stopped: []Step{},
		request: r, removals: newRemovals(), absent: slices.Clone(r.Fields),
		stoppedEvents: map[uuid.UUID]hold.List{}, seen: map[uuid.UUID]bool{}, shared: map[string]bool{},
	}
	if err := store.View(ctx, "find the events", func(tx pgx.Tx) (err error) {
		// A voiding removes nothing, so it crosses no hold.
		if !r.Void {
			if p.holds, err = postgres.HoldsInForce(ctx, tx, r.operators); err != nil {
				return err
			}
		}
		return postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE `+where.SQL(), where.Args, postgres.ScanEvent, p.addEvent)
	}); err != nil {
		return nil, err
	}
	if r.searchesReads() {
		// The files are read only once, so the same search fetches the recorded reads.
		matches := where.SQL()
		where = &filter.Where{Args: where.Args}
		where.And(matches + " OR " + recordedReads)
	}
	for _, searchDropped := range searches {
		if err := searchDropped(ctx, where, p.addDropped); err != nil {
			return nil, err
		}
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
	if err := p.addLetters(ctx, store); err != nil {
		return nil, err
	}
	return p, p.addReads(ctx, store)
}

// checkNamed requires that each id in the filter names an event, and only one unless the filter
// lists several services.
func (p *Plan) checkNamed() error {
	for _, id := range p.request.selection.Events {
		if !slices.ContainsFunc(p.named, id.Names) {
			return fmt.Errorf("event %s was not found, or is one of auditsink's own, of which only a recorded read can be redacted", id.Text)
		}
		if err := id.Ambiguity(p.named); err != nil && len(p.request.Filter.Service) < 2 {
			return err
		}
	}
	return nil
}

// warnings says where the request does less than it was probably meant to.
func (p *Plan) warnings() (warnings []string) {
	warn := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	warn(p.Matched == 0, "the filter matches no event")
	for _, field := range p.absent {
		warn(p.Matched > 0, "no event that matches has the field %q", field)
	}
	warn(p.anothersMeta > 0, "%d events keep the meta attributes of a source or target who is somebody else: to remove those too, name them with --field", p.anothersMeta)
	warn(len(p.Doubtful) > 0, "%d dead letters are doubtful, and are not erased", len(p.Doubtful))
	warn(p.Undecoded > 0, "%d dead letters could not be decoded, and only their bytes were searched: %v. Once that is mended, run this again",
		p.Undecoded, p.request.decoder.unavailable)
	const shown = 5
	warn(len(p.sharedReads) > 0, "%d recorded reads searched for a removed value that other events have too, and stay: redact one with --event, such as %s",
		len(p.sharedReads), strings.Join(uuid.UUIDs(p.sharedReads[:min(len(p.sharedReads), shown)]).Strings(), " or "))
	warn(slices.ContainsFunc(slices.Collect(maps.Keys(p.removals.values)), func(value string) bool {
		return len(value) >= distinctiveBytes && strings.Contains(p.request.Reason, value)
	}), "--reason holds one of the removed values, and is recorded for good")
	return warnings
}

// withCaveats adds what the operator must not miss to an error that takes the place of the
// result, as it does when the orders wait for a second operator.
func (p *Plan) withCaveats(err error) error {
	caveats := []error{err, p.Incomplete()}
	for _, c := range p.Holds {
		if !c.StopErasure {
			caveats = append(caveats, fmt.Errorf("the request crosses %s", c))
		}
	}
	for _, warning := range p.warnings() {
		caveats = append(caveats, errors.New(warning))
	}
	return errors.Join(caveats...)
}

// addDropped is addEvent for an event that Postgres no longer holds. It refuses a correction,
// because a file's rewrite copies the new value from the event's row in Postgres.
func (p *Plan) addDropped(e *event.Event) error {
	if e.Origin == schemas.OriginAuditsink && !p.request.selectsReads() {
		// Whether it holds a removed value is known only once all events are planned.
		p.droppedReads = append(p.droppedReads, e)
		return nil
	}
	before := len(p.Steps)
	err := p.addEvent(e)
	if err == nil && p.request.Correction != "" && len(p.Steps) > before {
		return fmt.Errorf("only an archive or the lake holds event %s, and there a value can be removed but not corrected: leave out --replace-with", e.ID)
	}
	return err
}

func (p *Plan) addEvent(e *event.Event) error {
	own := e.Origin == schemas.OriginAuditsink
	if p.seen[e.ID] || own && (!isRead(e) || !p.request.selectsReads()) {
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
	if own {
		return p.addNamedRead(e)
	}
	order, removed, hasField, err := p.request.orderFor(e)
	if err == nil {
		err = checkSize(order)
	}
	if err != nil {
		return fmt.Errorf("event %s: %w", e.ID, err)
	}
	if order.Void || len(order.Fields) > 0 {
		holds := p.holds.OnEvent(e)
		if !p.add(Step{order: order, Event: e.ID, Fields: slices.Sorted(maps.Keys(order.Fields))}, holds) {
			p.stoppedEvents[e.ID] = holds
			return nil
		}
	}
	if hasField {
		p.removals.add(e, removed)
	}
	for f := range e.Fields {
		if !f.Null && p.request.isAnothers(e, f) {
			p.anothersMeta++
			break
		}
	}
	return nil
}

// add gives a step its own event, unless one of the holds that cover it stops it.
func (p *Plan) add(step Step, holds hold.List) (ordered bool) {
	if p.cross(&step, holds) {
		p.Stopped = append(p.Stopped, step)
		return false
	}
	action, targetType, targetID, detail := step.order.Describe()
	detail["reason"], detail[RequestKey] = p.request.Reason, p.ID.String()
	if step.DeadLetter != "" {
		detail["record"] = step.DeadLetter
	}
	if len(step.Holds) > 0 {
		detail["holds"] = strings.ReplaceAll(strings.Trim(fmt.Sprint(step.Holds), "[]"), " ", ",")
	}
	step.record = event.Own(p.request.By, action, targetType, targetID, detail)
	step.record.Severity = "warning"
	step.order.By = uuid.MustParse(step.record.EventID)
	p.Steps = append(p.Steps, step)
	return true
}

// carryOut queues the plan's orders and waits until they are applied. Then it does the same for
// the reads that were still on their way to Postgres when the plan was made. Those are stored by
// now, and no later request could find them, since the removed values are then unknown.
func (p *Plan) carryOut(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	apply := func(part *Plan) error {
		if err := part.queue(ctx, store, stallTimeout); errors.Is(err, postgres.ErrAwaitsApproval) && !p.request.Void {
			return fmt.Errorf("%w. A search for one of its values that is made from now on stays on record: erase that with `redact --event`", err)
		} else if err != nil {
			return err
		}
		// A crash from here on leaves the orders queued, and the instances apply them anyway.
		err := part.awaitApplied(ctx, store, stallTimeout)
		if err != nil && !errors.Is(err, errRefused) {
			return fmt.Errorf("%d orders are queued, and will be carried out; run this again to see it through: %w", len(part.Steps), err)
		}
		return err
	}
	planned := len(p.Steps)
	if err := apply(p); err != nil || planned == 0 || p.request.Void {
		return err
	}
	if err := p.addReads(ctx, store); err != nil || len(p.Steps) == planned {
		return err
	}
	late := *p
	late.Steps = p.Steps[planned:]
	return apply(&late)
}
