package ocsf

import (
	"strings"
	"sync"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ocsftype"
	"github.com/auditsink/auditsink/schemas"
)

const (
	created = ocsftype.EntityManagement*100 + 1
	read    = ocsftype.EntityManagement*100 + 2
	updated = ocsftype.EntityManagement*100 + 3
	deleted = ocsftype.EntityManagement*100 + 4
	handled = ocsftype.EntityManagement*100 + ocsftype.Other
	called  = ocsftype.APIActivity*100 + ocsftype.Other

	findingCreated = ocsftype.DetectionFinding*100 + 1
	findingUpdated = ocsftype.DetectionFinding*100 + 2
)

// ownTypes are the types of own events, by action without event.OwnPrefix. The records of reads that
// are not here have the type read.
var ownTypes = map[string]ocsftype.Type{
	"ALERT_FIRED": findingCreated, "ALERT_ACKNOWLEDGED": findingUpdated,

	"REQUEST_REFUSED": called, "REQUESTS_TURNED_AWAY": called,

	"HOLD_PLACED": created, "TOKEN_CREATED": created,

	"EVENT_REDACTED": updated, "EVENT_VOIDED": updated, "HOLD_CARRIED_OVER": updated, "RETENTION_SET": updated,
	"STATEMENTS_ADOPTED": updated, "REBOUND": updated, "CATALOG_CHANGED": updated, "CATALOG_RESTORED": updated,
	"ALERT_RULES_CHANGED": updated, "SETTINGS_CHANGED": updated,

	"DEAD_LETTER_ERASED": deleted, "HOLD_RELEASED": deleted, "TOKEN_REVOKED": deleted, "LAKE_FORGOTTEN": deleted,

	// The target of the first four is the retention policy, which they do not delete.
	"EVENTS_DROPPED": handled, "LAKE_EVENTS_DROPPED": handled, "RECORDS_PURGED": handled, "TOPIC_TRIMMED": handled,
	"DEAD_LETTERS_RETRIED": handled, "DEAD_LETTERS_DISCARDED": handled, "LEDGER_RESUMED": handled, "GAP_ACCEPTED": handled,
}

// builtinTypes are the types of the built-in catalogues' actions, by name and category. They stand in
// where the stored catalogue has none: it may be a copy of an older built-in one, or an instance of an
// older release may have rewritten the tables.
var builtinTypes = sync.OnceValue(func() map[[2]string]ocsftype.Type {
	catalog, err := enums.Load("bank", "platform", "access-control", "usage-log", "message-exchange")
	if err != nil {
		panic(err) // they are compiled in
	}
	types := map[[2]string]ocsftype.Type{}
	for _, action := range catalog.Actions() {
		types[[2]string{action.Name, action.Category}] = ocsftype.Type(catalog.OCSFType(action.Name))
	}
	return types
})

// classify falls back on the Base Event, also for a stored type that this version does not know.
func classify(e *schemas.AuditEventV1, types map[string]ocsftype.Type) (ocsftype.Class, ocsftype.Activity) {
	t := types[e.Action]
	if name, own := strings.CutPrefix(e.Action, event.OwnPrefix); own {
		t = ownTypes[name]
		if kind, _ := event.KindOf(e.Action); t == 0 && kind.Read {
			t = read
		}
	} else if t == 0 {
		t = builtinTypes()[[2]string{e.Action, e.Category}]
	}
	class, activity, known := t.Split()
	if !known {
		class, activity, _ = ocsftype.Type(ocsftype.Other).Split()
	}
	return class, activity
}
