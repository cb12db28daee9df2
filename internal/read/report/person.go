package report

import (
	"regexp"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

// person is the one whom a report is about.
type person struct {
	id string
	// types are the spellings of the person's type, and keys those of the attribute that has such an id.
	types, keys []string
	// owns is set if the catalogue has that attribute, so that accounts and the like belong to such people.
	owns       bool
	impersonal []string
	// idKeys end the keys of the ids of people, of the person's type or of any other that can be a source.
	idKeys []string
	// named matches the id as a whole word.
	named *regexp.Regexp
}

func newPerson(typed string, v *filter.Vocabulary, handout *Handout) *person {
	kind, id, _ := strings.Cut(typed, "/")
	p := &person{id: id, types: slices.Concat(v.SourceTypes.Spellings(kind), v.TargetTypes.Spellings(kind)), named: wholeID(id)}
	for _, name := range p.types {
		p.keys = append(p.keys, v.AttributeKeys.Spellings(name+"_ID")...)
		p.owns = p.owns || v.AttributeKeys[name+"_ID"] != ""
	}
	if handout != nil {
		for _, name := range handout.Impersonal {
			p.impersonal = append(p.impersonal, v.TargetTypes.Spellings(name)...)
		}
		p.idKeys = slices.Clone(p.keys)
		for spelling, name := range v.SourceTypes {
			if name != "SYSTEM" && !slices.Contains(p.impersonal, name) {
				p.idKeys = append(p.idKeys, spelling+"_ID")
			}
		}
	}
	return p
}

// wholeID finds cust-4 in neither cust-42 nor cust-4-b.
func wholeID(id string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)(^|[^\pL\pN_-])` + regexp.QuoteMeta(strings.ToValidUTF8(id, "?")) + `($|[^\pL\pN_-])`)
}

// wasAskedFor reports whether an own event records a read whose text has the person's id. As for `redact`, a short
// number is the id only beside the person's type.
func (p *person) wasAskedFor(e *event.Event) bool {
	kind, _ := event.KindOf(e.Action)
	text, _ := e.Detail.Get("filter")
	text = strings.NewReplacer("%25", "%", "%26", "&").Replace(text)
	distinctive := len(p.id) >= 8 || len(p.id) >= 3 && strings.Trim(p.id, "0123456789") != ""
	return kind.Read && p.named.MatchString(text) && (distinctive || slices.ContainsFunc(p.types, func(name string) bool {
		return strings.Contains(strings.ToUpper(text), name)
	}))
}

// you takes the place of the person's type where the person is the source.
const you = "YOU"

func (p *person) is(kind, id string) bool { return id == p.id && slices.Contains(p.types, kind) }

var separators = strings.NewReplacer("_", "", "-", "", ".", "")

// personsRole matches the words of a key such as change.approver, approval.approvers.0 or reviewedBy.
var personsRole = regexp.MustCompile(`(?i)\b(by|(approver|requester|reviewer|assignee)s?)\b`)

// namesSomebody reports whether a key, such as payee.customerId or change.approver, says that its value is a person.
func (p *person) namesSomebody(key string) bool {
	return personsRole.MatchString(heading(key)) || slices.ContainsFunc(p.idKeys, func(name string) bool {
		return strings.HasSuffix(separators.Replace(strings.ToUpper(key)), separators.Replace(name))
	})
}

// owner reports whether attributes say that something is the person's, or another's of the same type.
func (p *person) owner(meta schemas.Attributes) (mine, anothers bool) {
	for _, a := range meta {
		if slices.Contains(p.keys, a.Key) && a.Value != "" {
			// A value that was erased or is encrypted may be the person's or not.
			mine, anothers = mine || a.Value == p.id, anothers || a.Value != p.id
		}
	}
	return mine, anothers
}

// withholdOthers takes out of an event what may be somebody else's: who else acted and from where, a target that is
// not the person's, and the details of what was done to such a target or by another of the person's type. In doubt it
// withholds, since that shows on the page and can be made up for, and a disclosure cannot.
func (p *person) withholdOthers(e *event.Event) {
	if e.Origin == schemas.OriginAuditsink {
		// The text of a search may name any number of people.
		e.Source, e.Target.ID, e.Detail = schemas.EventSource{Type: "A_READER"}, "", nil
		return
	}
	isSource, isTarget := p.is(e.Source.Type, e.Source.ID), p.is(e.Target.Type, e.Target.ID)
	mine, anothers := p.owner(e.Target.Meta)
	targetIsPeer := slices.Contains(p.types, e.Target.Type) && !isTarget
	showTarget := isTarget || !targetIsPeer && !anothers && (mine || isSource && p.owns || slices.Contains(p.impersonal, e.Target.Type))
	_, forAnother := p.owner(e.Source.Meta)
	sourceIsPeer := !isSource && (slices.Contains(p.types, e.Source.Type) || forAnother)

	// Whoever is withheld may be named in a value too.
	var others []*regexp.Regexp
	if !isSource && e.Source.ID != "" && e.Source.ID != p.id && e.Source.Type != "SYSTEM" {
		others = append(others, wholeID(e.Source.ID))
	}
	// A producer may have made its id of anybody's.
	if e.OriginalEventID != "" && (!showTarget || sourceIsPeer || len(others) > 0 && strings.Contains(e.OriginalEventID, e.Source.ID)) {
		e.OriginalEventID = withheld
	}
	for f := range e.Fields {
		side := slices.Index(event.Prefixes[:2], f.Prefix)
		show := showTarget && !sourceIsPeer
		if side >= 0 {
			show = []bool{isSource, showTarget}[side]
		}
		show = show && !p.namesSomebody(f.Key)
		switch {
		case f.Value == "", f.Value == p.id, f.Value == redacted:
		case !show:
			set(e, f, withheld)
		default:
			for _, other := range others {
				// A match takes the character after it, which may be the one before the next.
				for range 2 {
					f.Value = other.ReplaceAllString(f.Value, "${1}"+withheld+"${2}")
				}
			}
			e.Set(f)
		}
	}

	if isSource {
		e.Source.Type, e.Source.ID = you, ""
	} else {
		e.Source.Type, e.Source.ID = p.somebody(e.Source.Type), ""
	}
	if isTarget {
		e.Target.ID += " (you)"
	} else if !showTarget {
		e.Target.Type, e.Target.ID = p.somebody(e.Target.Type), ""
	}
}

// somebody returns a type that a sentence tells as "a bank user" or "another customer".
func (p *person) somebody(kind string) string {
	switch {
	case slices.Contains(p.types, kind):
		return "ANOTHER_" + kind
	case strings.IndexAny(kind, "AEIO") == 0 || strings.HasPrefix(kind, "UNID"):
		return "AN_" + kind
	}
	return "A_" + kind
}
