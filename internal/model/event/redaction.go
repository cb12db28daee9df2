package event

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	strictjson "github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"github.com/auditsink/auditsink/schemas"
)

// Erasures are what an event's hash needs once the event's salt is gone. The
// salt has to go with the first value, or that could be guessed and checked.
type Erasures struct {
	// Salts are those of the fields that are as they were stored, by path.
	Salts map[string][]byte `json:"salts"`
	// Erased are the others.
	Erased map[string]Erased `json:"erased"`
}

// Erased is a field whose value was removed or replaced.
type Erased struct {
	// Commitment is the one to its first value.
	Commitment []byte `json:"commitment"`
	// Salt is that of its correction, if it has one.
	Salt []byte `json:"salt,omitempty"`
}

// JSON returns the value of audit.events.erasures.
func (e *Erasures) JSON() []byte {
	document, _ := json.Marshal(e) // maps of bytes always encode
	return document
}

// Order says what to change of one event or one dead letter. It holds nothing
// of what is to be removed.
type Order struct {
	// By is the audit event that records it.
	By uuid.UUID `json:"by"`

	Event uuid.UUID `json:"event,omitzero"`
	// Batch is the event's batch, by which its archive is found.
	Batch int64 `json:"batch,omitempty"`
	// Fields are the paths to erase, each with its correction or with nil.
	Fields map[string]*Correction `json:"fields,omitempty"`
	Void   bool                   `json:"void,omitempty"`

	Letter uuid.UUID `json:"letter,omitzero"`
}

// Correction is a value that takes the place of another.
type Correction struct {
	Value string `json:"value"`
	Salt  []byte `json:"salt"`
}

// Authorised is an Order's text, with the token that Postgres gave a redactor
// for it. The writer's role can carry such an order out, even after a restore,
// but cannot make the token for a new one.
type Authorised struct {
	Order string `json:"order"`
	Token string `json:"token"`
}

// The actions of the own events that come with an Order.
const (
	actionRedacted = "EVENT_REDACTED"
	actionVoided   = "EVENT_VOIDED"
	actionErased   = "DEAD_LETTER_ERASED"
)

// maxFieldListBytes cuts the list of fields, so that the own event fits its topics. The amend
// statement in the ledger names every field.
const maxFieldListBytes = 4096

// Describe returns what the own event that records the order must say, as arguments for Own.
// The caller may add other keys to detail.
func (o *Order) Describe() (action, targetType, targetID string, detail map[string]string) {
	detail = map[string]string{}
	switch {
	case o.Letter != uuid.Nil:
		return actionErased, "DEAD_LETTER", o.Letter.String(), detail
	case o.Void:
		return actionVoided, "EVENT", o.Event.String(), detail
	}
	fields := strings.Join(slices.Sorted(maps.Keys(o.Fields)), ",")
	detail["fields"] = strings.ToValidUTF8(fields[:min(len(fields), maxFieldListBytes)], "")
	if o.corrections() > 0 {
		detail["replaced"] = "true"
	}
	return actionRedacted, "EVENT", o.Event.String(), detail
}

func (o *Order) corrections() (n int) {
	for _, correction := range o.Fields {
		if correction != nil {
			n++
		}
	}
	return n
}

// check refuses an order that Describe could not describe in full.
func (o *Order) check() error {
	const saltSize = 16
	if o.Letter != uuid.Nil && (o.Event != uuid.Nil || o.Void || len(o.Fields) > 0) ||
		o.Letter == uuid.Nil && (o.Event == uuid.Nil || o.Void == (len(o.Fields) > 0)) ||
		o.corrections() > 0 && o.corrections() < len(o.Fields) {
		return errors.New("an order does exactly one thing: it removes values, corrects them, voids an event or erases a dead letter")
	}
	for path, correction := range o.Fields {
		if path != MessagePath && !slices.ContainsFunc(Prefixes[:], func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
			return errors.New("it names a field that cannot be erased")
		}
		if correction != nil && (correction.Value == "" || len(correction.Salt) != saltSize) {
			return errors.New("a correction lacks its value or its salt")
		}
	}
	return nil
}

// checkChange refuses a change without the own event that describes exactly that change, and such
// an event without its change.
func checkChange(e *schemas.AuditEventV1, change *Authorised) error {
	if change == nil {
		if slices.Contains([]string{actionRedacted, actionVoided, actionErased}, strings.TrimPrefix(e.Action, OwnPrefix)) {
			return errors.New("the event records a change, and comes without its order")
		}
		return nil
	}
	// Postgres reads the same text. Only a strict reading is sure to find in it what Postgres will.
	var order Order
	if strictjson.Unmarshal([]byte(change.Order), &order, strictjson.RejectUnknownMembers(true)) != nil {
		return errors.New("the order is malformed")
	}
	if err := order.check(); err != nil {
		return err
	}
	action, _, targetID, detail := order.Describe()
	says := func(key string) bool {
		value, _ := e.Detail.Get(key)
		return value == detail[key]
	}
	var field string
	switch {
	case e.EventID != order.By.String():
		field = "eventId"
	case e.Action != OwnPrefix+action:
		field = "action"
	case e.Target.ID != targetID:
		field = "target.targetId"
	case !says("fields"):
		field = "detail.fields"
	case !says("replaced"):
		field = "detail.replaced"
	default:
		return nil
	}
	return fmt.Errorf("the event's %s does not describe the order that comes with it", field)
}

// ReaderText are the fields in which the record of a read quotes what its reader sent.
var ReaderText = []string{"detail.filter", "detail.request", "detail.error"}

// ErasableInOwn reports whether a field of an own event may be removed. Nothing else of an own
// event is ever changed.
func ErasableInOwn(action, path string) bool {
	kind, _ := KindOf(action)
	return kind.Read && slices.Contains(ReaderText, path)
}
