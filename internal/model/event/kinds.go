package event

import (
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

// OwnPrefix starts the action of every own event.
const OwnPrefix = "AUDITSINK_"

// Kind describes the own events of one action.
type Kind struct {
	// Targets are the target types that it can have.
	Targets []string
	// Read marks the record of a read or of a refusal.
	Read bool
	// Order marks what changes the log, or what may be removed from it. An order gets a
	// statement of its own in the ledger, which outlives the month of its event.
	Order bool
	// Guarded marks an order that needs operators' signatures once operator keys are set.
	Guarded bool
	// Terms are the keys of detail that the order's statement repeats. The ledger is kept for
	// good, so none of them may hold a personal value.
	Terms []string
}

var read = Kind{Targets: []string{"EVENTS", "EVENT", "DEAD_LETTERS", "DEAD_LETTER", "ALERTS", "ALERT", "API"}, Read: true}

func on(targets ...string) Kind { return Kind{Targets: targets} }

func order(target string, terms ...string) Kind {
	return Kind{Targets: []string{target}, Order: true, Terms: terms}
}

func guardedOrder(target string, terms ...string) Kind {
	k := order(target, terms...)
	k.Guarded = true
	return k
}

// kinds are all the own events that there are, by action without OwnPrefix.
var kinds = map[string]Kind{
	"EVENTS_SEARCHED":      read,
	"EVENTS_COUNTED":       read,
	"EVENT_VIEWED":         read,
	"EVENT_PROVED":         read,
	"EVENTS_EXPORTED":      read,
	"EXPORT_GREW":          read,
	"EXPORT_BROKEN":        read,
	"DEAD_LETTERS_LISTED":  read,
	"DEAD_LETTER_VIEWED":   read,
	"REQUEST_REFUSED":      read,
	"REQUESTS_TURNED_AWAY": read,

	"EVENT_REDACTED":     guardedOrder("EVENT", "replaced"),
	"EVENT_VOIDED":       guardedOrder("EVENT"),
	"DEAD_LETTER_ERASED": guardedOrder("DEAD_LETTER"),

	"DEAD_LETTERS_RETRIED":   guardedOrder("DEAD_LETTERS", "count", "letters"),
	"DEAD_LETTERS_DISCARDED": on("DEAD_LETTERS"),

	"HOLD_PLACED":       order("LEGAL_HOLD", "from", "to", "stopErasure", "digest"),
	"HOLD_CARRIED_OVER": order("LEGAL_HOLD", "from", "to", "stopErasure", "digest", "placingEvent"),
	"HOLD_RELEASED":     guardedOrder("LEGAL_HOLD", "placingEvent"),
	"RETENTION_SET":     guardedOrder("RETENTION", "keep", "unarchived", "lakeKeep"),
	"EVENTS_DROPPED":    on("RETENTION"),
	"RECORDS_PURGED":    on("RETENTION"),
	"TOPIC_TRIMMED":     on("RETENTION"),

	"LAKE_EVENTS_DROPPED": on("RETENTION"),
	"LAKE_FORGOTTEN":      guardedOrder("LAKE"),

	"STATEMENTS_ADOPTED": guardedOrder("LEDGER", "count", "digest"),
	"LEDGER_RESUMED":     on("LEDGER"),
	"REBOUND":            on("LEDGER"),
	"GAP_ACCEPTED":       on("KAFKA_PARTITION"),

	"CATALOG_CHANGED":  on("CATALOG"),
	"CATALOG_RESTORED": on("CATALOG"),
	"SETTINGS_CHANGED": on("SETTINGS"),
	"TOKEN_CREATED":    on("API_TOKEN"),
	"TOKEN_REVOKED":    on("API_TOKEN"),

	"ALERT_FIRED":         on("ALERTS"),
	"ALERT_ACKNOWLEDGED":  on("ALERT"),
	"ALERT_RULES_CHANGED": on("ALERT_RULES"),
}

// KindOf returns the kind of an own event's action, which includes OwnPrefix.
func KindOf(action string) (Kind, bool) {
	name, own := strings.CutPrefix(action, OwnPrefix)
	kind, known := kinds[name]
	return kind, own && known
}

var (
	ownSources    = []string{OperatorType, "INSTANCE", "SYSTEM", "API_TOKEN", "OIDC_USER"}
	ownSourceMeta = []string{DatabaseRoleKey, "IP_ADDRESS", "ROLE", "SUBJECT"}
)

// CheckOwn refuses an event from the outbox that auditsink would not have queued. Whoever runs
// the database can write there, and must not be able to speak for a service or about a customer.
func CheckOwn(e *schemas.AuditEventV1) error {
	kind, known := KindOf(e.Action)
	var field string
	switch {
	case !known:
		field = "action"
	case e.Service != OwnService:
		field = "service"
	case !slices.Contains(ownSources, e.Source.Type):
		field = "source.sourceType"
	case slices.ContainsFunc(e.Source.Meta, func(a schemas.Attribute) bool { return !slices.Contains(ownSourceMeta, a.Key) }):
		field = "source.sourceMetaAttributes"
	case !slices.Contains(kind.Targets, e.Target.Type):
		field = "target.targetType"
	default:
		return nil
	}
	return schemas.Refuse(schemas.ReasonImpersonation, "%s: the outbox yields only auditsink's own kinds of event", field)
}
