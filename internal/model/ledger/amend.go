package ledger

import (
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// Amend says that an event was redacted or voided.
type Amend struct {
	Event uuid.UUID `json:"event"`
	// By is the audit event that says who did it, and why.
	By uuid.UUID `json:"by"`
	// Fields are the paths whose values were erased, each with the commitment
	// to its correction, or nil.
	Fields map[string]*tlog.Hash `json:"fields,omitempty"`
	Void   bool                  `json:"void,omitempty"`
}

// AmendOf returns the statement of an order about an event.
func AmendOf(order *event.Order) *Amend {
	a := &Amend{Event: order.Event, By: order.By, Void: order.Void, Fields: map[string]*tlog.Hash{}}
	for path, correction := range order.Fields {
		a.Fields[path] = nil
		if correction != nil {
			a.Fields[path] = new(commitCorrection(correction.Salt, correction.Value))
		}
	}
	return a
}

// Hash identifies the statement in the summary of its order.
func (a *Amend) Hash() tlog.Hash {
	text, _ := json.Marshal(a) // ids and hashes always encode
	return sha256.Sum256(text)
}

func commitCorrection(salt []byte, value string) tlog.Hash {
	var sized [SaltSize]byte
	copy(sized[:], salt)
	return commit(sized, event.Field{Attribute: schemas.Attribute{Value: value}})
}

// Apply carries out an order on an event. The event's hash stays the same, because
// each erased value leaves its commitment behind.
func Apply(order *event.Order, e *event.Event) {
	e.Voided, e.Encoded = e.Voided || order.Void, nil
	for _, f := range slices.Collect(e.Fields) {
		correction, ordered := order.Fields[f.Path()]
		if !ordered {
			continue
		}
		if e.Erasures == nil {
			salts, derived := map[string][]byte{}, fieldSalts{eventSalt: e.Salt}
			for other := range e.Fields {
				salt := derived.next()
				salts[other.Path()] = salt[:]
			}
			e.Salt, e.Erasures = nil, &event.Erasures{Salts: salts, Erased: map[string]event.Erased{}}
		}
		commitment := commitmentOf(e.Erasures, f)
		erased := event.Erased{Commitment: commitment[:]}
		if f.Value, f.Null = "", correction == nil; correction != nil {
			f.Value, erased.Salt = correction.Value, correction.Salt
		}
		e.Set(f)
		delete(e.Erasures.Salts, f.Path())
		e.Erasures.Erased[f.Path()] = erased
		e.Corrected, e.Redacted = true, slices.Sorted(maps.Keys(e.Erasures.Erased))
	}
}

// Amendments are the statements about one event, in the ledger's order.
type Amendments []*Amend

// With adds a statement, unless the list has one for the same order, as it does when
// an order is queued a second time.
func (all Amendments) With(a *Amend) Amendments {
	if slices.ContainsFunc(all, func(earlier *Amend) bool { return earlier.By == a.By }) {
		return all
	}
	return append(all, a)
}

// Authorise reports whether the statements authorise every erasure, correction and
// voiding that the event shows. The hash does not cover those, so without this check
// any value could be edited and called a redaction.
func (all Amendments) Authorise(e *event.Event) bool {
	if !Amendable(e) {
		return false
	}
	if e.Voided && !slices.ContainsFunc(all, func(a *Amend) bool { return a.Void }) {
		return false
	}
	if e.Erasures == nil {
		return true
	}
	for f := range e.Fields {
		erased, found := e.Erasures.Erased[f.Path()]
		if found && !slices.ContainsFunc(all, func(a *Amend) bool {
			correction, named := a.Fields[f.Path()]
			return named && (f.Null || matchesCorrection(correction, erased, f))
		}) {
			return false
		}
	}
	return true
}

// Amendable reports whether an order may leave an event as it is now. An own event is never voided
// or corrected, and loses only what a reader has written.
func Amendable(e *event.Event) bool {
	if e.Origin != schemas.OriginAuditsink {
		return true
	}
	for f := range e.Fields {
		if slices.Contains(e.Redacted, f.Path()) && (!f.Null || !event.ErasableInOwn(e.Action, f.Path())) {
			return false
		}
	}
	return !e.Voided
}

// matchesCorrection reports whether a field has the value that a statement committed
// to.
func matchesCorrection(correction *tlog.Hash, erased event.Erased, f event.Field) bool {
	return correction != nil && !f.Null && *correction == commitCorrection(erased.Salt, f.Value)
}

// merged combines the statements. For each field, the last one wins.
func (all Amendments) merged() (fields map[string]*tlog.Hash, void bool) {
	fields = map[string]*tlog.Hash{}
	for _, a := range all {
		maps.Copy(fields, a.Fields)
		void = void || a.Void
	}
	return fields, void
}

// unapplied returns the fields of an event that differ from what the statements order,
// and whether a voiding is still to be applied.
func (all Amendments) unapplied(e *event.Event) (paths []string, void bool) {
	fields, void := all.merged()
	for f := range e.Fields {
		correction, named := fields[f.Path()]
		if !named {
			continue
		}
		done := slices.Contains(e.Redacted, f.Path())
		if !done || !matchesCorrection(correction, e.Erasures.Erased[f.Path()], f) && (correction != nil || !f.Null) {
			paths = append(paths, f.Path())
		}
	}
	return paths, void && !e.Voided
}

// Applied reports whether every statement has been applied to the event.
func (all Amendments) Applied(e *event.Event) bool {
	if len(all) == 0 {
		return true
	}
	paths, void := all.unapplied(e)
	return len(paths) == 0 && !void
}

// Erase brings an older copy of an event, such as an archive's, in line with
// the statements, and reports whether that changed it. A statement does not
// hold a correction's value, so such a field is left empty.
func (all Amendments) Erase(e *event.Event) (changed bool) {
	paths, void := all.unapplied(e)
	order := &event.Order{Void: void, Fields: map[string]*event.Correction{}}
	for f := range e.Fields {
		if slices.Contains(paths, f.Path()) && (!f.Null || !slices.Contains(e.Redacted, f.Path())) {
			order.Fields[f.Path()] = nil
		}
	}
	Apply(order, e)
	return void || len(order.Fields) > 0
}
