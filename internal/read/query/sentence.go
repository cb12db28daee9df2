package query

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// templates are the sentences of the catalogue in force, by action.
type templates map[string]actionTemplates

type actionTemplates struct {
	Sentence string
	ByTarget byTarget
}

func readTemplates(ctx context.Context, tx pgx.Tx) (t templates, err error) {
	err = tx.QueryRow(ctx, `SELECT jsonb_object_agg(name, jsonb_build_object('Sentence', sentence, 'ByTarget', by_target)) FROM audit.actions`).Scan(&t)
	return t, err
}

// choose returns the first template for the event's target type, or else for any, whose values the
// event has. Failing those, it returns the action's own.
func (a actionTemplates) choose(e *schemas.AuditEventV1) string {
	for _, target := range [...]string{e.Target.Type, "*"} {
		for _, template := range a.ByTarget[target].Sentences {
			if template = withOptionalParts(template, e); hasValues(template, e) {
				return template
			}
		}
	}
	return a.Sentence
}

// optionalPart also matches a placeholder outside of one, since a key of detail may have brackets.
var optionalPart = regexp.MustCompile(`\{[^{}]*\}|\[(?:\{[^{}]*\}|[^\[\]{}])*\]`)

// withOptionalParts keeps the parts in square brackets whose values the event has, and drops the others.
func withOptionalParts(template string, e *schemas.AuditEventV1) string {
	return optionalPart.ReplaceAllStringFunc(template, func(part string) string {
		switch {
		case part[0] == '{':
			return part
		case hasValues(part, e):
			return part[1 : len(part)-1]
		}
		return ""
	})
}

// always are the placeholders that a template can show of any event.
var always = []string{"{source}", "{target}", "{action}"}

func hasValues(template string, e *schemas.AuditEventV1) bool {
	return !slices.ContainsFunc(placeholder.FindAllString(template, -1), func(found string) bool {
		return !slices.Contains(always, found) && shownValue(found[1:len(found)-1], e) == ""
	})
}

// ownTemplates are the sentences for own events, by action without the AUDITSINK_ prefix.
var ownTemplates = map[string]string{
	Searched:      "{source} searched the log",
	Counted:       "{source} counted events",
	Viewed:        "{source} viewed {target}",
	Proved:        "{source} took the proof of {target}",
	Exported:      "{source} exported events",
	ExportGrew:    "an export by {source} went beyond {detail.events} events",
	ExportBroken:  "an export by {source} broke off",
	LettersListed: "{source} listed dead letters",
	LetterViewed:  "{source} viewed {target}",
	Refused:       "{source} was refused {detail.request} with status {detail.status}",
	TurnedAway:    "{source} turned away {detail.unauthenticated} requests without a valid token, and {detail.rateLimited} over the rate limit",

	"TOKEN_CREATED":          "{source} created {target} with the role {detail.role}[ and the scope {detail.scope}]",
	"TOKEN_REVOKED":          "{source} revoked {target}",
	"CATALOG_CHANGED":        "{source} loaded a changed catalogue",
	"SETTINGS_CHANGED":       "{source} started with changed settings: {detail.changed}",
	"DEAD_LETTERS_RETRIED":   "{source} retried {detail.count} dead letters",
	"DEAD_LETTERS_DISCARDED": "{source} discarded {detail.count} dead letters",
	"DEAD_LETTER_ERASED":     "{source} erased {target}",
	"EVENT_REDACTED":         "{source} redacted {target}",
	"EVENT_VOIDED":           "{source} voided {target}",
	"GAP_ACCEPTED":           "{source} accepted a gap in {target}",
	"CATALOG_RESTORED":       "{source} found the catalogue's tables edited, and rewrote them",
	"HOLD_PLACED":            "{source} placed {target}",
	"HOLD_CARRIED_OVER":      "{source} carried {target} over into the ledger",
	"HOLD_RELEASED":          "{source} released {target}",
	"RETENTION_SET":          "{source} set retention to keep events for {detail.keep}",
	"EVENTS_DROPPED":         "{source} dropped {detail.events} expired events ({target})",
	"LAKE_EVENTS_DROPPED":    "{source} dropped {detail.events} expired events from the lake ({target})",
	"LAKE_FORGOTTEN":         "{source} gave up the lake",
	"RECORDS_PURGED":         "{source} purged {detail.deadLetters} dead letters and {detail.duplicates} duplicates",
	"TOPIC_TRIMMED":          "{source} trimmed {detail.offsets} expired offsets from a topic ({target})",
	"STATEMENTS_ADOPTED":     "{source} adopted unsigned statements into {target}",
	"LEDGER_RESUMED":         "{source} resumed {target}",
	"REBOUND":                "{source} changed what {target} is bound to",

	"ALERT_FIRED":         "{source} raised an alert by the rule {detail.rule}[: {detail.title}]",
	"ALERT_ACKNOWLEDGED":  "{source} acknowledged {target}[ of the rule {detail.rule}][: {detail.note}]",
	"ALERT_RULES_CHANGED": "{source} loaded changed alert rules",
}

// defaultTemplate is for an action that has no sentence, because the catalogue allows
// unlisted actions or no longer lists this one.
const defaultTemplate = "{source}: {action}, on {target}"

var placeholder = regexp.MustCompile(`\{[^{}]*\}`)

// unfinished has the word for each outcome that a template, which tells of a deed that was
// done, would misreport.
var unfinished = map[string]string{schemas.OutcomeFailure: "failed", schemas.OutcomePending: "pending"}

// tellsOfFailure reports whether a template is written for a failure.
func tellsOfFailure(template string) bool {
	return strings.HasPrefix(template, "{source} failed to ") || template == ownTemplates[Refused] || template == ownTemplates[ExportBroken]
}

// forOutcome returns the template to use for an outcome. No rule can put any verb of any
// language into "failed to", so a failed or pending event is told without the template's
// words: by its outcome, the action's name, and the values that the template shows.
func forOutcome(template, outcome string) string {
	word := unfinished[outcome]
	if word == "" || outcome == schemas.OutcomeFailure && tellsOfFailure(template) {
		return template
	}
	var values []string
	for _, found := range placeholder.FindAllString(template, -1) {
		value := strings.TrimPrefix(found[1:len(found)-1], "detail.") + ": " + found
		if !slices.Contains(always, found) && found != "{outcome}" && found != "{sourceId}" && !slices.Contains(values, value) {
			values = append(values, value)
		}
	}
	template = word + ": " + actionName + " by {source} on {target}"
	if len(values) > 0 {
		template += " (" + strings.Join(values, ", ") + ")"
	}
	return template
}

// actionName is a placeholder for the action as it is stored. Catalogues cannot use it.
const actionName = "{ACTION}"

// render returns an event's sentence. It fills the template in one pass, so that braces in
// a value are never read as a placeholder.
func (t templates) render(e *schemas.AuditEventV1) string {
	action, source, template := e.Action, party(e.Source.Type, e.Source.ID), t[e.Action].choose(e)
	if e.Origin == schemas.OriginAuditsink {
		action = strings.TrimPrefix(action, event.OwnPrefix)
		if template = withOptionalParts(ownTemplates[action], e); action == Searched && e.Target.Type == AlertsTarget {
			template = "{source} listed alerts"
		}
		if !event.Verified(e) {
			source += " (" + event.NotVerified + ")"
		}
	}
	return placeholder.ReplaceAllStringFunc(forOutcome(cmp.Or(template, defaultTemplate), e.Outcome), func(found string) string {
		switch found {
		case actionName:
			return action
		case "{source}":
			return source
		case "{target}":
			return party(e.Target.Type, e.Target.ID)
		case "{action}":
			return inWords(action)
		}
		return cmp.Or(shownValue(found[1:len(found)-1], e), "[none]")
	})
}

// shownValue returns what a sentence says for the field at a path, or "" if the event has no value there.
func shownValue(path string, e *schemas.AuditEventV1) (value string) {
	switch path {
	case "sourceId":
		return e.Source.ID // no rule encrypts an id, whatever it looks like
	case "service":
		value = e.Service
	case "outcome":
		value = inWords(e.Outcome)
	case "resultCode":
		value = e.ResultCode
	case event.MessagePath:
		value = e.Message
	default:
		value, _ = e.Detail.Get(strings.TrimPrefix(path, "detail."))
	}
	switch {
	case value == "" && slices.Contains(e.Redacted, path):
		return "[redacted]"
	case protect.Encrypted(value):
		return "[encrypted]"
	}
	return value
}

func inWords(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", " ")) }

func party(kind, id string) string {
	if id == "" {
		return inWords(kind)
	}
	return inWords(kind) + " " + id
}
