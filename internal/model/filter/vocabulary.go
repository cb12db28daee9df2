package filter

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/spelling"
)

// Vocabulary is what a filter's words are read against: the catalogue that the installation
// runs with. The zero value knows no alias, and warns of no word.
type Vocabulary struct {
	SourceTypes, TargetTypes, Actions, AttributeKeys, Categories Words
	// StoredIDs are those of the filter's UUIDs that an event has, or had.
	StoredIDs []uuid.UUID
	// ListedKeysOnly keeps an entity from being searched under an attribute key that the
	// catalogue lacks. Such a key has no index, so the search would read every event.
	ListedKeysOnly bool
	// Open are the lists that accept any name, as a catalogue's file spells them. There is no warning
	// of a word that one of them lacks.
	Open []string

	// anyKey takes each unknown field of a search expression for an attribute key.
	anyKey bool
}

// Words maps each name of a list, and each alias, to the name.
type Words map[string]string

// The words of auditsink's own events, which are in no catalogue. Their actions are told by
// the prefix.
const ownActionPrefix = "AUDITSINK_"

var ownKeys = []string{event.DatabaseRoleKey, event.VerificationKey, "IP_ADDRESS", "ROLE", "SUBJECT"}

var ownWords = append([]string{
	"API_TOKEN", "INSTANCE", "OIDC_USER", "OPERATOR", "SYSTEM",
	"ALERT", "ALERTS", "ALERT_RULES", "API", "CATALOG", "DEAD_LETTER", "DEAD_LETTERS", "EVENT", "EVENTS", "KAFKA_PARTITION", "LEDGER", "LEGAL_HOLD", "RETENTION", "SETTINGS",
	event.OwnService,
}, ownKeys...)

// empty reports whether no instance has brought a catalogue yet.
func (v *Vocabulary) empty() bool {
	return len(v.SourceTypes)+len(v.TargetTypes)+len(v.Actions)+len(v.AttributeKeys) == 0
}

func upper(name string) string { return strings.ToUpper(strings.TrimSpace(name)) }
func lower(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

// upperEscape matches what avro.Escape writes, once it is in upper case.
var upperEscape = regexp.MustCompile(`\\\\|\\X[0-9A-F]{2}`)

// Spellings returns the ways in which a typed type, action or attribute key may be stored.
// The first is what ingestion makes of it today. An alias stands for itself too, since it may
// have been a name of its own, or have come in through an open list, under an earlier catalogue.
func (w Words) Spellings(typed string) []string {
	name := upper(typed)
	// Ingestion leaves the \xNN of an escaped name in lower case.
	spellings := []string{upperEscape.ReplaceAllStringFunc(name, strings.ToLower), name}
	if meant, found := w[name]; found {
		spellings[0] = meant
	}
	return slices.Compact(spellings)
}

// Nearest returns the name that a word is probably a slip for, or "" if none is near. A
// near word is a few edits away, or else has the typed one as a part.
func (w Words) Nearest(word string) (nearest string) {
	const longest, shortestPart = 255, 4
	if len(word) > longest {
		return ""
	}
	length := utf8.RuneCountInString(word)
	allowed, least := min(max(length/3, 1), 3), longest+1
	for _, candidate := range slices.Sorted(maps.Keys(w)) {
		n := spelling.Edits(word, candidate)
		if n < least && (n <= allowed || length >= shortestPart && strings.Contains(candidate, word)) {
			nearest, least = w[candidate], n
		}
	}
	return nearest
}
