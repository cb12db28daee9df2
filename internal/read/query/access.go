package query

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// The actions that record reads. The SQL function audit.record_read accepts no others.
const (
	Searched      = "EVENTS_SEARCHED"
	Counted       = "EVENTS_COUNTED"
	Viewed        = "EVENT_VIEWED"
	Proved        = "EVENT_PROVED"
	Exported      = "EVENTS_EXPORTED"
	ExportGrew    = "EXPORT_GREW"
	ExportBroken  = "EXPORT_BROKEN"
	LettersListed = "DEAD_LETTERS_LISTED"
	LetterViewed  = "DEAD_LETTER_VIEWED"
	Refused       = "REQUEST_REFUSED"
	TurnedAway    = "REQUESTS_TURNED_AWAY"
)

const (
	// MaxFilterBytes is the longest filter that is recorded in full. Callers must refuse a
	// longer one, or a reader could pad a filter to hide what was asked for.
	MaxFilterBytes = 8 << 10
	// maxNameBytes is just under a quarter of event.MaxIDBytes, because escaping can turn one
	// byte into four.
	maxNameBytes = 252
	// recordTimeout bounds the wait for Postgres.
	recordTimeout = 5 * time.Second
)

// Access describes one request to read the audit log. It becomes an own event.
type Access struct {
	By event.Actor
	// SourceMeta holds the meta attributes of the event's source.
	SourceMeta           map[string]string
	TargetType, TargetID string
	RequestID, Filter    string
	// Scope is the expression that bound the reader, if any did.
	Scope  string
	Detail map[string]string
}

var delimiters = strings.NewReplacer("%", "%25", "&", "%26")

// FormatParameters writes parameters as a query string that people can read. It escapes
// only the characters that would make the string ambiguous.
func FormatParameters(values url.Values) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		for _, value := range values[name] {
			pairs = append(pairs, delimiters.Replace(name)+"="+delimiters.Replace(value))
		}
	}
	return strings.Join(pairs, "&")
}

// Truncate cuts text to at most limit bytes, and appends an ellipsis if it cut any.
func Truncate(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}

// Event returns the own event that records the access. Values are escaped and truncated,
// so that no request can make the event invalid or too large for the topics.
func (a *Access) Event(action string, status int) *schemas.AuditEventV1 {
	detail := map[string]string{"status": strconv.Itoa(status), "requestId": a.RequestID, "filter": Truncate(a.Filter, MaxFilterBytes)}
	if a.Scope != "" {
		detail["scope"] = Truncate(a.Scope, MaxFilterBytes)
	}
	for key, value := range a.Detail {
		detail[key] = Truncate(value, 2*maxNameBytes)
	}
	e := event.Own(event.Actor{Type: a.By.Type, ID: Truncate(a.By.ID, maxNameBytes)}, action, a.TargetType, a.TargetID, detail)
	for _, key := range slices.Sorted(maps.Keys(a.SourceMeta)) {
		value, escaped := avro.Escape(Truncate(a.SourceMeta[key], maxNameBytes))
		if e.Source.Meta = append(e.Source.Meta, schemas.Attribute{Key: key, Value: value}); escaped {
			e.Escaped = append(e.Escaped, event.Prefixes[0]+key)
		}
	}
	if e.ResultCode = detail["status"]; status != http.StatusOK {
		e.Outcome = schemas.OutcomeFailure
	}
	return e
}

// Record commits the event to the outbox. The caller must send no data until it has
// succeeded. It ignores the cancellation of ctx, so that a reader cannot avoid the record
// by disconnecting.
func (a *Access) Record(ctx context.Context, store *postgres.Store, action string, status int) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recordTimeout)
	defer cancel()
	return store.RecordRead(ctx, a.Event(action, status))
}

// RecordGrowth records that an export is about to go beyond so many events. The request id ties that
// to the export's own record, so the filter, which may have to be erased, is not repeated.
func (a *Access) RecordGrowth(ctx context.Context, store *postgres.Store, events int) error {
	grew := Access{
		By: a.By, SourceMeta: a.SourceMeta, TargetType: a.TargetType, RequestID: a.RequestID,
		Detail: map[string]string{"events": strconv.Itoa(events)},
	}
	return grew.Record(ctx, store, ExportGrew, http.StatusOK)
}
