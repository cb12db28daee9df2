package redact

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// person is somebody, or something, whom a request's filter names by id.
type person struct {
	id string
	// types are the folded names and aliases of the person's type. There are none if the filter
	// gives no type.
	types []string
	// attribute is the key of the meta attribute that has the id, if the type is known.
	attribute string
	// side is "source" or "target" if the filter looks only there.
	side string
}

// personsOf returns those whom a resolved filter names.
func personsOf(f *filter.Filter, v *filter.Vocabulary) (persons []person) {
	add := func(id, side string, types ...string) {
		p := person{id: id, side: side}
		for _, name := range types {
			p.types, p.attribute = append(p.types, fold(name)), v.AttributeKeys.Spellings(name + "_ID")[0]
			for _, words := range []filter.Words{v.SourceTypes, v.TargetTypes} {
				for alias, meant := range words {
					if meant == name {
						p.types = append(p.types, fold(alias))
					}
				}
			}
		}
		persons = append(persons, p)
	}
	for _, entity := range f.Entity {
		kind, id, _ := strings.Cut(entity, "/")
		add(id, "", kind)
	}
	for _, id := range f.SourceID {
		add(id, "source", f.SourceType...)
	}
	for _, id := range f.TargetID {
		add(id, "target", f.TargetType...)
	}
	// Another attribute, such as a currency, does not tell one person from another.
	for _, pair := range f.Attribute {
		if key, id, _ := strings.Cut(pair, "="); event.NamesID(key) && id != "" {
			add(id, "", strings.TrimSuffix(key, "_ID"))
		}
	}
	return persons
}

var withoutSeparators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold makes the same text of customerId, customer-id and CUSTOMER_ID.
func fold(name string) string { return strings.ToLower(withoutSeparators.Replace(name)) }

// lastName returns the end of a dotted path.
func lastName(path string) string { return path[strings.LastIndexByte(path, '.')+1:] }

func (p person) hasType(name string) bool { return slices.Contains(p.types, fold(name)) }

// isKey reports whether a key, such as customer or customerId, says that its value is an id of
// the person's type.
func (p person) isKey(key string, v *filter.Vocabulary) bool {
	key = fold(v.AttributeKeys.Spellings(key)[0])
	return key != "" && key == fold(p.attribute) || p.hasType(key) || p.hasType(strings.TrimSuffix(key, "id"))
}

// isParty reports whether the person is the source or the target that side, kind and id describe.
func (p person) isParty(side, kind, id string) bool {
	return id == p.id && (p.side == "" || p.side == side) && (len(p.types) == 0 || p.hasType(kind))
}

// isInMeta reports whether one of the attributes has the person's id under the key of their type.
func (p person) isInMeta(e *event.Event, prefix string, v *filter.Vocabulary) bool {
	for f := range e.Fields {
		if f.Prefix == prefix && f.Value == p.id && p.isKey(f.Key, v) {
			return true
		}
	}
	return false
}

// isOtherType reports whether the catalogue knows a type, and it is not the person's.
func (p person) isOtherType(name string, v *filter.Vocabulary) bool {
	name = strings.ToUpper(name)
	return len(p.types) > 0 && !p.hasType(name) && (v.SourceTypes[name] != "" || v.TargetTypes[name] != "")
}

// isOtherKey reports whether a key, such as accountId, is that of another known type's id.
func (p person) isOtherKey(key string, v *filter.Vocabulary) bool {
	if len(p.types) == 0 || p.isKey(key, v) {
		return false
	}
	return event.NamesID(v.AttributeKeys[strings.ToUpper(key)]) || p.isOtherType(strings.TrimSuffix(fold(key), "id"), v)
}

// distinctive reports whether the id is unlikely to stand for anything else, as a short number may.
func (p person) distinctive() bool {
	return len(p.id) >= distinctiveBytes || len(p.id) >= shortestValueBytes && strings.Trim(p.id, "0123456789") != ""
}

// quantities end the keys whose values are not ids. A key that is missing here only makes a dead
// letter doubtful.
var quantities = []string{"amount", "balance", "count", "total", "price", "fee", "limit", "quantity", "page", "size", "attempts"}

// findIn says where a decoded command has the person's id. named is set if it has the id where
// the filter looks for it. path is empty if it lacks the id, or has it only as something else's.
func (p person) findIn(e *event.Event, v *filter.Vocabulary) (path string, named bool) {
	switch {
	case p.isParty("source", e.Source.Type, e.Source.ID):
		return "source", true
	case p.isParty("target", e.Target.Type, e.Target.ID):
		return "target", true
	case p.side == "" && (p.isInMeta(e, event.Prefixes[0], v) || p.isInMeta(e, event.Prefixes[1], v)):
		return "a meta attribute", true
	}
	// If the id is another entity's here, as that of ACCOUNT/42, the other fields mean that
	// entity too, unless they name the person's type.
	taken := p.isAnothers(e, v)
	for _, party := range [][3]string{{"source.sourceId", e.Source.Type, e.Source.ID}, {"target.targetId", e.Target.Type, e.Target.ID}} {
		if strings.TrimSpace(party[2]) == p.id && !p.isOtherType(party[1], v) {
			return party[0], false
		}
	}
	for f := range e.Fields {
		key := lastName(f.Key)
		switch {
		case !containsID([]byte(f.Value), p.id):
		case p.isTypeIn(f.Key + " " + f.Value):
			return f.Path(), false
		case taken, p.isOtherKey(key, v), slices.ContainsFunc(quantities, func(q string) bool { return strings.HasSuffix(fold(key), q) }):
		default:
			return f.Path(), false
		}
	}
	return "", false
}

// isAnothers reports whether the source or the target has the person's id, and another type.
func (p person) isAnothers(e *event.Event, v *filter.Vocabulary) bool {
	return e.Source.ID == p.id && p.isOtherType(e.Source.Type, v) || e.Target.ID == p.id && p.isOtherType(e.Target.Type, v)
}

func (p person) isTypeIn(text string) bool {
	text = fold(text)
	return slices.ContainsFunc(p.types, func(name string) bool { return strings.Contains(text, name) })
}

// containsID reports whether content contains the whole id, either as a length-prefixed Avro
// string or between word boundaries. So cust-4 is not found in cust-42, nor 42 in 42.50.
func containsID(content []byte, id string) bool {
	if id == "" {
		return false
	}
	length := binary.AppendVarint(nil, int64(len(id)))
	for from := 0; ; from++ {
		at := bytes.Index(content[from:], []byte(id))
		if at < 0 {
			return false
		}
		from += at
		if bytes.HasSuffix(content[:from], length) || !continues(content, from, -1) && !continues(content, from+len(id)-1, 1) {
			return true
		}
	}
}

// continues reports whether the word or number that has content[i] goes on in a direction, 1 or -1.
func continues(content []byte, i, direction int) bool {
	at := func(steps int) byte {
		if j := i + steps*direction; 0 <= j && j < len(content) {
			return content[j]
		}
		return ' '
	}
	isDigit := func(b byte) bool { return '0' <= b && b <= '9' }
	b := at(1)
	return b == '-' || b == '_' || b >= 0x80 || isDigit(b) || 'a' <= b|0x20 && b|0x20 <= 'z' ||
		(b == '.' || b == ':') && isDigit(at(0)) && isDigit(at(2))
}
