package verify

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// OrderOptions say which signatures orders must have.
type OrderOptions struct {
	// Operators must have signed each guarded order. The zero value asks for no signature.
	Operators ledger.Operators
	// From is the index of the first statement that is held to these rules. Earlier orders are only
	// counted. It comes from the auditor, as the database could claim any.
	From int64
	// List puts each accepted order in the report.
	List bool
}

// Scope is how much of the ledger a verification has seen, and so what an absence proves.
type Scope int

const (
	// Excerpt is any choice of statements, such as a bundle's.
	Excerpt Scope = iota
	// StartOfLedger is every statement up to some point, which may part those of one transaction.
	StartOfLedger
	// WholeLedger is every statement, sealed or queued.
	WholeLedger
)

// Orders checks and counts the orders of a database, an archive or a bundle. An order leaves up to
// three traces: its own event, its order statement and its amend statement. Orders collects them in
// any sequence, from any goroutine, and Finish compares them.
type Orders struct {
	OrderOptions
	keys   ledger.Keys
	report *Report

	mu     sync.Mutex
	traces map[uuid.UUID]*trace
	drops  []indexedDrop
	// unarchived marks the drops that took events which they should have left to the archiver.
	unarchived map[string]bool
	// dropRecords are the own events about drops, by dropKey.
	dropRecords map[string]*ledger.Summary
	// unchecked counts the orders that have signatures when no operator's key was given.
	unchecked int
}

// trace is what was found of one order.
type trace struct {
	id uuid.UUID
	// index is that of the first of its statements, its own event's batch included.
	index int64

	// stated is from its order statement, which is at statedAt.
	stated   *ledger.Summary
	statedAt int64
	signers  []string
	// unsigned says that it lacks signatures, and problem that it is invalid whoever signed it.
	unsigned error
	problem  string

	// recorded is from its own event. marked is set if a version that writes order statements
	// stored that event, and redacted if a value of it was erased since.
	recorded         *ledger.Summary
	marked, redacted bool

	amend   *ledger.Amend
	amendAt int64
}

// last is the index by which the order is before the boundary or after it. A new amendment cannot
// shelter under the id of an old order.
func (t *trace) last() int64 { return max(t.index, t.statedAt, t.amendAt) }

// NewOrders returns a checker that writes to report. keys are the ledger's.
func NewOrders(report *Report, keys ledger.Keys, options OrderOptions) *Orders {
	return &Orders{OrderOptions: options, keys: keys, report: report,
		traces: map[uuid.UUID]*trace{}, unarchived: map[string]bool{}, dropRecords: map[string]*ledger.Summary{}}
}

func (o *Orders) traceOf(id uuid.UUID, index int64) *trace {
	if o.traces[id] == nil {
		o.traces[id] = &trace{id: id, index: index}
	}
	t := o.traces[id]
	t.index = min(t.index, index)
	return t
}

// Statement takes in a statement of any kind that is known to be in the ledger.
func (o *Orders) Statement(index int64, s ledger.Statement) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case s.Order != nil:
		o.addOrder(index, s)
	case s.Drop != nil:
		o.drops = append(o.drops, indexedDrop{Drop: s.Drop, index: index})
	case s.LakeDrop != nil:
		d := s.LakeDrop
		o.drops = append(o.drops, indexedDrop{&ledger.Drop{From: d.From, To: d.To, Sealed: d.Sealed, Time: d.Time, Holds: d.Holds}, index, true})
	case s.Amend != nil:
		// As in ledger.Amendments, the first statement of an order is the one that counts.
		if t := o.traceOf(s.Amend.By, index); t.amend == nil {
			t.amend, t.amendAt = s.Amend, index
		} else if t.amend.Hash() != s.Amend.Hash() && index >= o.From {
			o.report.Find(nil, "statement %d is a second amendment under order %s", index, t.id)
		}
	}
}

func (o *Orders) addOrder(index int64, s ledger.Statement) {
	summary, err := s.Order.Open()
	if errors.Is(err, ledger.ErrNewerFormat) && o.Operators.Quorum == 0 {
		o.report.Notice("the order in statement %d was not counted: %v", index, err)
		return
	} else if err != nil {
		o.report.Find(nil, "the order in statement %d cannot be checked: %v", index, err)
		return
	}
	t := o.traceOf(summary.Event, index)
	if t.stated != nil {
		if index != t.statedAt && index >= o.From {
			o.report.Find(nil, "order %s occurs twice, in statements %d and %d: it was replayed", t.id, t.statedAt, index)
		}
		return
	}
	t.stated, t.statedAt = summary, index
	if summary.Ledger != s.Ledger {
		t.problem = "was given for another ledger, " + summary.Ledger.String()
		return
	}
	t.signers, t.unsigned = o.Operators.Check(summary, s.Order.Summary, s.Order.Signatures)
	if summary.SourceType != event.OperatorType {
		t.signers = o.keys.Signers(s.Order.Summary, s.Order.Signatures)
	} else if o.Operators.Quorum == 0 && len(s.Order.Signatures) > 0 {
		o.unchecked++
	}
}

// RecordsOrder reports whether Orders.Event has a use for an event.
func RecordsOrder(e *event.Event) bool {
	if e.Origin != schemas.OriginAuditsink {
		return false
	}
	kind, _ := event.KindOf(e.Action)
	return kind.Order || isDropRecord(e)
}

// Event takes in any event that was found intact. index is that of its batch's statement.
func (o *Orders) Event(index int64, e *event.Event) {
	if !RecordsOrder(e) {
		return
	}
	summary, err := ledger.Summarise(uuid.Nil, &event.Request{Event: &e.AuditEventV1})
	if err != nil {
		o.report.AddEventFinding(e.ID, "is malformed: %v", err)
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if isDropRecord(e) {
		o.addDropRecord(e, summary)
		return
	}
	t := o.traceOf(e.ID, index)
	_, t.marked = e.Source.Meta.Get(event.VerificationKey)
	t.recorded, t.redacted = summary, e.Corrected
}

// Finish reports the orders that do not hold, and counts the others.
func (o *Orders) Finish(scope Scope) {
	o.report.Accepted = new(Accepted)
	if o.List {
		o.report.Orders = []ListedOrder{}
	}
	var valid []*trace
	for _, t := range slices.SortedFunc(maps.Values(o.traces), func(x, y *trace) int {
		return cmp.Or(cmp.Compare(x.index, y.index), slices.Compare(x.id[:], y.id[:]))
	}) {
		problem := t.contradiction(scope)
		if problem != "" {
			t.signers = nil
		} else {
			problem = o.missingSignatures(t)
		}
		if problem != "" && t.last() >= o.From {
			listed := t.list()[0]
			o.report.Find(nil, "order %s (%s), in statement %d, %s", t.id, strings.TrimSpace(listed.Kind+" "+listed.Target), t.last(), problem)
			continue
		}
		valid = append(valid, t)
		for _, listed := range t.list() {
			o.accept(listed)
		}
	}
	o.finishDrops(valid, scope)
	slices.SortStableFunc(o.report.Orders, func(x, y ListedOrder) int { return cmp.Compare(x.Statement, y.Statement) })
	if o.unchecked > 0 {
		o.report.Notice("%d orders have signatures that were not checked: pass --operator-keys", o.unchecked)
	}
	if o.From > 0 {
		o.report.Notice("the orders before statement %d were counted, and not held to any rule", o.From)
	}
}

func (o *Orders) accept(listed ListedOrder) {
	listed.Verified = len(listed.Signers) > 0
	if o.report.Accepted.add(listed); o.List {
		o.report.Orders = append(o.report.Orders, listed)
	}
}

// contradiction says how an order's traces disagree, or returns "". The writer stores them in one
// transaction: the order statement, the amend statement, and last the statement of the batch.
func (t *trace) contradiction(scope Scope) string {
	switch {
	case t.stated == nil && t.marked && scope != Excerpt:
		return "has lost its order statement"
	case t.stated == nil:
		return ""
	case t.problem != "":
		return t.problem
	case t.recorded != nil && !t.matchesEvent():
		return "is not what its own event says"
	case t.amend != nil && (t.stated.Amend == nil || *t.stated.Amend != t.amend.Hash()):
		return "is not the amendment that was carried out"
	case t.amend == nil && t.stated.Amend != nil && (scope == WholeLedger || scope == StartOfLedger && t.recorded != nil):
		return "was not carried out, or has lost its amend statement"
	}
	return ""
}

func (t *trace) matchesEvent() bool {
	s, r := t.stated, t.recorded
	return s.Time.Equal(r.Time) && s.Action == r.Action && s.SourceType == r.SourceType && s.SourceID == r.SourceID && s.TargetID == r.TargetID &&
		(t.redacted || s.Content == r.Content)
}

// missingSignatures says which signatures an order lacks, or returns "".
func (o *Orders) missingSignatures(t *trace) string {
	if t.unsigned != nil {
		return fmt.Sprintf("is %s: %v. %s", event.NotVerified, t.unsigned, boundaryHint)
	}
	if t.stated != nil || o.Operators.Quorum == 0 {
		return ""
	}
	if t.amend == nil {
		if kind, _ := event.KindOf(t.recorded.Action); !kind.Guarded {
			return ""
		}
	}
	return fmt.Sprintf("is %s: it has no order statement, and so no signature. %s", event.NotVerified, boundaryHint)
}

const boundaryHint = "If it is older than the operators' keys, pass --operators-from with the ledger's size when those were set"

// orderKinds gives the kind by the action of the own event, for an order with no amend statement.
var orderKinds = map[string]string{
	event.OwnPrefix + "EVENT_REDACTED":       kindRedaction,
	event.OwnPrefix + "EVENT_VOIDED":         kindVoiding,
	event.OwnPrefix + "STATEMENTS_ADOPTED":   kindAdoption,
	event.OwnPrefix + "DEAD_LETTERS_RETRIED": kindRetry,
	event.OwnPrefix + "DEAD_LETTER_ERASED":   kindErasure,
	event.OwnPrefix + "HOLD_PLACED":          kindHold,
	event.OwnPrefix + "HOLD_CARRIED_OVER":    kindHold,
	event.OwnPrefix + "HOLD_RELEASED":        kindRelease,
	event.OwnPrefix + "RETENTION_SET":        kindPolicy,
	ledger.LakeForgotten:                     kindLakeForgotten,
}

// summary returns the best account of the order that there is.
func (t *trace) summary() *ledger.Summary { return cmp.Or(t.stated, t.recorded, new(ledger.Summary)) }

func (t *trace) kind() string { return cmp.Or(orderKinds[t.summary().Action], t.summary().Action) }

// list describes the order. What was carried out decides the kind, and not what the own event calls
// it, so an amendment that does several things gets an item for each.
func (t *trace) list() (items []ListedOrder) {
	s := t.summary()
	item := ListedOrder{Statement: t.index, Time: s.Time, Kind: t.kind(), Target: s.TargetID, Operator: s.SourceID, Signers: t.signers, Event: t.id}
	if t.amend == nil {
		switch {
		case item.Kind == kindRetry || item.Kind == kindAdoption:
			count, _ := strconv.ParseUint(s.Terms["count"], 10, 31) // an order that is not verified may say anything
			item.Items = int64(count)
		case item.Kind == kindPolicy:
			item.Target = "keep " + s.Terms["keep"]
		case item.Kind == kindRedaction && s.Terms["replaced"] == "true":
			item.Kind = kindCorrection
		}
		return []ListedOrder{item}
	}
	kinds := map[string]bool{}
	for _, correction := range t.amend.Fields {
		if correction == nil {
			kinds[kindRedaction] = true
		} else {
			kinds[kindCorrection] = true
		}
	}
	if t.amend.Void {
		kinds[kindVoiding] = true
	} else if len(kinds) == 0 {
		kinds[kindRedaction] = true
	}
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		item.Kind, item.Target = kind, t.amend.Event.String()
		items = append(items, item)
	}
	return items
}
