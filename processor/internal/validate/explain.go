package validate

import (
	"errors"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// explain adds to a refusal a cause that lies in how the writer's record was read.
func explain(err error, e *event.Event) error {
	refusal, ok := errors.AsType[*schemas.Refusal](err)
	if !ok {
		return err
	}
	var hint string
	switch reason := refusal.Reason; {
	case reason == schemas.ReasonMissingID && strings.HasPrefix(refusal.Message, "source."):
		hint = spellingHint(e, "source.sourceId")
	case reason == schemas.ReasonMissingID:
		hint = spellingHint(e, "target.targetId")
	case reason == schemas.ReasonMissingDetail:
		hint = spellingHint(e, "detail")
	case (reason == schemas.ReasonUnknownService || reason == schemas.ReasonBadSignature) && e.Service == "":
		hint = spellingHint(e, "service")
	case reason == schemas.ReasonTooLarge && len(e.Escaped) > 0:
		hint = "; escaping its NULs or invalid UTF-8 made it larger than it was sent"
	}
	return &schemas.Refusal{Reason: refusal.Reason, Message: refusal.Message + hint}
}

// spellingHint looks in extra for the field at path under another spelling.
func spellingHint(e *event.Event, path string) string {
	depth := strings.Count(path, ".") + 1
	for _, a := range e.Extra {
		parts := strings.SplitN(a.Key, ".", depth+1)
		name := strings.Join(parts[:min(depth, len(parts))], ".")
		if name != path && len(name) <= 2*len(path) && column.SpeltAlike(name, path) {
			return "; the schema has " + name + ", which is read only if it is spelt " + path + " or has that alias"
		}
	}
	return ""
}

// unitHint names the mistakes in the unit that put a time of this century into 1970.
func unitHint(t time.Time) string {
	switch since := t.Sub(time.Unix(0, 0)); {
	case t.Year() != 1970:
		return ""
	case since == 0:
		return "; it is zero, so was it never set?"
	case since < 5*time.Second:
		return "; were seconds given as nanoseconds?"
	case since < 2*time.Hour:
		return "; were seconds given as microseconds, or milliseconds as nanoseconds?"
	}
	return "; were seconds given as milliseconds, milliseconds as microseconds, or microseconds as nanoseconds?"
}
