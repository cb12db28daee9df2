package origin

import (
	"crypto/ed25519"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/schemas"
)

// Producers is a producers file. It never changes once loaded. With no file it
// is empty, and checks nothing.
type Producers struct {
	byName, byTopic map[string]*service // names are folded
	refuseUnlisted  bool
	keyFiles        []string
}

type service struct {
	name     string
	bound    bool
	keys     map[string]ed25519.PublicKey // by id
	mustSign bool
}

// Fold normalises a service's name for comparison. Names that differ only in case,
// character width, spaces or invisible characters fold to the same text, so none of
// those can be used to imitate another service.
func Fold(name string) string {
	name = normalise(name)
	// The decoder writes a NUL or invalid UTF-8 as \xNN. Unescaping lets those bytes
	// be removed like any other invisible character.
	if strings.Contains(name, `\`) {
		if raw, err := avro.Unescape(name); err == nil {
			name = raw
		}
	}
	name = strings.Map(func(r rune) rune {
		if r <= ' ' || r > '~' && (r == utf8.RuneError ||
			unicode.In(r, unicode.Z, unicode.C, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)) {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, name)
	// A removed character may have kept a letter and its accent from being composed.
	return normalise(name)
}

// normalise returns the Unicode form NFKC, which ASCII already has.
func normalise(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return norm.NFKC.String(name)
	}
	return name
}

// Establish sets the origin of a command that came on topic. Where the topic or a
// signature proves the service, it also sets the service to its listed name. It
// returns a refusal if the command may not be logged under the service that it names.
func (p *Producers) Establish(e *schemas.AuditEventV1, topic string, proof Proof) *schemas.Refusal {
	e.Origin = schemas.OriginUnverified
	if len(p.byName) == 0 {
		return nil
	}
	claimed := Fold(e.Service)
	s, owner := p.byName[claimed], p.byTopic[topic]
	if owner != nil {
		if claimed != "" && s != owner {
			return schemas.Refuse(schemas.ReasonImpersonation, "service: the topic is bound to %s, and the command names another", owner.name)
		}
		s = owner
		s.setOrigin(e, schemas.OriginTopic)
	}
	switch signed := proof.Digest != ""; {
	case s == nil && p.refuseUnlisted:
		return schemas.Refuse(schemas.ReasonUnknownService, "service: is missing, or not in the producers file, which says \"unlisted: refuse\"")
	case s == nil && signed:
		return schemas.Refuse(schemas.ReasonBadSignature, "header %s: cannot be checked, as service is missing or not in the producers file", Header)
	case s == nil:
	case signed && s.keys[proof.KeyID] == nil:
		return schemas.Refuse(schemas.ReasonBadSignature, "header %s: no key of %s signed this record as it is", Header, s.name)
	case signed:
		s.setOrigin(e, schemas.OriginSignature+proof.KeyID)
	case s.mustSign:
		return schemas.Refuse(schemas.ReasonMissingSignature, "header %s: is missing, and %s must sign its commands", Header, s.name)
	case s.bound && owner == nil:
		return schemas.Refuse(schemas.ReasonImpersonation, "service: %s is bound to other topics", s.name)
	}
	return nil
}

// setOrigin records that s sent e. The listed name replaces the command's spelling, so
// the service no longer counts as escaped.
func (s *service) setOrigin(e *schemas.AuditEventV1, origin string) {
	e.Service, e.Origin = s.name, origin
	e.Escaped = slices.DeleteFunc(e.Escaped, func(path string) bool { return path == "service" })
}

// Describe returns a line for each service, sorted.
func (p *Producers) Describe() (lines []string) {
	for _, s := range p.byName {
		topics := slices.DeleteFunc(slices.Sorted(maps.Keys(p.byTopic)), func(topic string) bool { return p.byTopic[topic] != s })
		lines = append(lines, fmt.Sprintf("%s: topics %v, keys %v, must sign: %t", s.name, topics, slices.Sorted(maps.Keys(s.keys)), s.mustSign))
	}
	slices.Sort(lines)
	return lines
}

// RefusesUnlisted reports whether a command must name a listed service.
func (p *Producers) RefusesUnlisted() bool { return p.refuseUnlisted }
