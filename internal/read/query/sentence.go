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
type templates map[string]string

func readTemplates(ctx context.Context, tx pgx.Tx) (t templates, err error) {
	err = tx.QueryRow(ctx, `SELECT jsonb_object_agg(name, sentence) FROM audit.actions WHERE sentence IS NOT NULL`).Scan(&t)
	return t, err
}

// ownTemplates are the sentences for own events, by action without the AUDITSINK_ prefix.
var ownTemplates = templates{
	Searched:      "{source} searched the log",
	Counted:       "{source} counted events",
	Viewed:        "{source} viewed {target}",
	Proved:        "{source} took the proof of {target}",
	Exported:      "{source} exported events",
	ExportBroken:  "an export by {source} broke off",
	LettersListed: "{source} listed dead letters",
	LetterViewed:  "{source} viewed {target}",
	Refused:       "{source} was refused {detail.request} with status {detail.status}",
	TurnedAway:    "{source} turned away {detail.unauthenticated} requests without a valid token, and {detail.rateLimited} over the rate limit",

	"TOKEN_CREATED":          "{source} created {target} with the role {detail.role}",
	"TOKEN_REVOKED":          "{source} revoked {target}",
	"CATALOG_CHANGED":        "{source} loaded a changed catalogue",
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
	"RECORDS_PURGED":         "{source} purged {detail.deadLetters} dead letters and {detail.duplicates} duplicates",
	"TOPIC_TRIMMED":          "{source} trimmed {detail.offsets} expired offsets from a topic ({target})",
	"STATEMENTS_ADOPTED":     "{source} adopted unsigned statements into {target}",
	"LEDGER_RESUMED":         "{source} resumed {target}",
	"REBOUND":                "{source} changed what {target} is bound to",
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
		if !slices.Contains([]string{"{source}", "{target}", "{action}", "{outcome}"}, found) && !slices.Contains(values, value) {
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
	action, source := e.Action, party(e.Source.Type, e.Source.ID)
	if e.Origin == schemas.OriginAuditsink {
		t, action = ownTemplates, strings.TrimPrefix(action, event.OwnPrefix)
		if !event.Verified(e) {
			source += " (" + event.NotVerified + ")"
		}
	}
	return placeholder.ReplaceAllStringFunc(forOutcome(cmp.Or(t[action], defaultTemplate), e.Outcome), func(found string) string {
		if found == actionName {
			return action
		}
		path, value := found[1:len(found)-1], ""
		switch path {
		case "source":
			return source
		case "target":
			return party(e.Target.Type, e.Target.ID)
		case "action":
			return inWords(action)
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
		return cmp.Or(value, "[none]")
	})
}

func inWords(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", " ")) }

func party(kind, id string) string {
	if id == "" {
		return inWords(kind)
	}
	return inWords(kind) + " " + id
}
