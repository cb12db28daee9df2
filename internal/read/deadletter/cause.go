package deadletter

import (
	"crypto/sha256"
	"regexp"
	"strconv"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// maxShownBytes bounds a group's refused value and its service.
const maxShownBytes = 256

// groupKey is what the letters of a group have in common.
type groupKey struct {
	reason  schemas.Reason
	cause   string
	decoded bool
	// value and service are digests if they are long.
	value, service string
	// topic stands in for the service of a letter that has none.
	topic string
}

// description is what a dead letter says of its refusal.
type description struct {
	key groupKey
	// value and service are as the producer sent them.
	value, service string
}

// cause is the part of a refusal's message that its like share.
type cause struct {
	text string
	// value is the refused value, if the message has it.
	value string
}

var (
	// particulars are the ids, sizes and offsets that differ between the letters of one cause.
	particulars = regexp.MustCompile(`[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?:^|[ (/])-?\d+\b`)
	schemaID    = regexp.MustCompile(`^(?:the )?schema (?:with \w+ id )?([^\s:]+)`)
)

// causeOf reads a message. It leaves out advice, which follows a semicolon and changes with the
// catalogue and the release.
func causeOf(reason schemas.Reason, message string) (c cause) {
	c.text, _, _ = strings.Cut(message, "; ")
	switch reason {
	case schemas.ReasonUnknownAttribute:
		// The key may have a semicolon of its own.
		if quoted, err := strconv.QuotedPrefix(strings.TrimPrefix(message, "the key ")); err == nil {
			c.value, _ = strconv.Unquote(quoted)
			c.text = "the key " + quoted // one entry of the catalogue serves both the source and the target
		}
	case schemas.ReasonUnknownSchema, schemas.ReasonUnsupportedSchema:
		if match := schemaID.FindStringSubmatch(message); match != nil {
			c.text, c.value = strings.TrimSpace(match[0]), match[1]
		}
	case schemas.ReasonTargetNotAllowed:
		c.text, _, _ = strings.Cut(c.text, ", which allows ")
	default:
		c.text, _, _ = strings.Cut(c.text, ", and may be ") // a guess, which the first release did not make
		c.text = particulars.ReplaceAllString(c.text, "#")
	}
	return c
}

// refusedValue returns the word of a command that was refused, if it was one. These fields take no
// field rule. A value of detail or of an attribute is never returned: a rule may hide it, and it
// would differ for each letter.
func refusedValue(reason schemas.Reason, cause string, e *schemas.AuditEventV1) string {
	if reason == schemas.ReasonIDTooLong {
		return ""
	}
	switch field, _, _ := strings.Cut(cause, " "); strings.TrimSuffix(field, ":") {
	case "action":
		return e.Action
	case "source.sourceType":
		return e.Source.Type
	case "target.targetType":
		return e.Target.Type
	case "outcome":
		return e.Outcome
	case "service":
		return e.Service
	}
	return ""
}

// describe takes a letter's command, or nil if it could not be decoded.
func describe(letter *event.DeadLetter, c cause, e *event.Event) description {
	d := description{value: c.value}
	if e != nil {
		if d.service = e.Service; d.value == "" {
			d.value = refusedValue(letter.Reason, c.text, &e.AuditEventV1)
		}
	}
	// The catalogue reads a name in any case, so one entry mends every spelling.
	d.key = groupKey{
		reason: letter.Reason, cause: c.text, decoded: e != nil,
		value: bounded(strings.ToUpper(strings.TrimSpace(d.value))), service: bounded(d.service),
	}
	if d.service == "" {
		d.key.topic = letter.Topic
	}
	return d
}

func bounded(text string) string {
	if len(text) <= maxShownBytes {
		return text
	}
	sum := sha256.Sum256([]byte(text))
	return "\x00" + string(sum[:]) // decoded text has no NUL
}
