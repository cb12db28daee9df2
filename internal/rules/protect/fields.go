package protect

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// Policy is a catalogue's field rules, with the keys to follow them.
type Policy struct {
	*enums.Catalog
	Keys Keys
}

// Load reads catalogues, and refuses those that encrypt while there is no key.
func Load(catalogs []string, keys Keys) (*Policy, error) {
	catalog, err := enums.Load(catalogs...)
	if err != nil {
		return nil, err
	}
	if place, encrypts := catalog.EncryptsAt(); encrypts && len(keys) == 0 {
		return nil, fmt.Errorf("%s: a field is to be encrypted, and there is no key: make one with `auditsink keygen --field FILE`, and start with --field-keys FILE", place)
	}
	return &Policy{catalog, keys}, nil
}

// Treatment returns the strongest rule on a path. The name of a meta attribute's union
// branch is stored in extra, and follows the attribute's rule too.
func (p *Policy) Treatment(path string) enums.Treatment {
	treatment := p.Catalog.Treatment(path)
	if key, ok := strings.CutPrefix(path, "extra."); ok && strings.Contains(key, column.BranchKey) &&
		(strings.HasPrefix(key, event.Prefixes[0]) || strings.HasPrefix(key, event.Prefixes[1])) {
		return max(treatment, p.Catalog.Treatment(key))
	}
	return treatment
}

// forEachValue lets fn replace each value of e that is not null.
func forEachValue(e *event.Event, fn func(prefix string, a *schemas.Attribute)) {
	for i, attributes := range e.Maps() {
		for j := range attributes {
			if !attributes[j].Null {
				fn(event.Prefixes[i], &attributes[j])
			}
		}
	}
	if e.Message != "" {
		message := schemas.Attribute{Key: event.MessagePath, Value: e.Message}
		fn("", &message)
		e.Message = message.Value
	}
}

// Secret is a value that was taken out of an event, to be encrypted.
type Secret struct{ field event.Field }

// Strip nulls every field that has a rule, and returns those to be encrypted.
// What is left can be hashed without giving a protected value away.
func (p *Policy) Strip(e *event.Event) (secrets []Secret) {
	forEachValue(e, func(prefix string, a *schemas.Attribute) {
		treatment := enums.Keep
		if p.HasRules() {
			treatment = p.Treatment(prefix + a.Key)
		}
		if treatment == enums.Encrypt {
			secrets = append(secrets, Secret{event.Field{Prefix: prefix, Attribute: *a}})
		}
		if treatment == enums.Keep {
			a.Value = escapePlaintext(a.Value)
		} else {
			a.Value, a.Null = "", true
		}
	})
	return secrets
}

// Encrypt puts the secrets back into an event that has its id, as ciphertext.
func (p *Policy) Encrypt(e *event.Event, secrets []Secret) error {
	return p.encrypt(eventOwner(e.ID), e, secrets)
}

func (p *Policy) encrypt(o owner, e *event.Event, secrets []Secret) (err error) {
	for _, secret := range secrets {
		f := secret.field
		if f.Value, err = p.Keys.encryptValue(o, f.Path(), f.Value); err != nil {
			return err
		}
		e.Set(f)
	}
	return nil
}

// Decrypt gives a stored event's fields the values that their producer sent.
// It needs e.ID. A field that it cannot decrypt stays as it is, and is named in
// the error. Afterwards e no longer hashes as the ledger expects.
func (k Keys) Decrypt(e *event.Event) error {
	if e.Origin == schemas.OriginAuditsink {
		return nil // Field rules do not apply to own events.
	}
	return k.decrypt(eventOwner(e.ID), e)
}

func (k Keys) decrypt(o owner, e *event.Event) error {
	var failures []error
	forEachValue(e, func(prefix string, a *schemas.Attribute) {
		if !strings.HasPrefix(a.Value, valuePrefix) {
			return
		}
		if value, err := k.decryptValue(o, prefix+a.Key, a.Value); err != nil {
			failures = append(failures, fmt.Errorf("decrypt %q of %s %s: %w", prefix+a.Key, o.kind, o.id, err))
		} else {
			a.Value = value
		}
	})
	return errors.Join(failures...)
}

// Plain returns the decrypted value of a stored event's field, or the stored text if
// that cannot be decrypted.
func (k Keys) Plain(e *event.Event, f event.Field) string {
	if value, err := k.decryptValue(eventOwner(e.ID), f.Path(), f.Value); err == nil {
		return value
	}
	return f.Value
}

// Correction returns the text to store for a value that replaces old. It is encrypted
// if the rules say so, and also if old was encrypted, since the rules may have changed
// after the event was stored.
func (p *Policy) Correction(e *event.Event, old event.Field, value string) (string, error) {
	switch treatment := p.Treatment(old.Path()); {
	case treatment == enums.Drop, old.Null && !slices.Contains(e.Redacted, old.Path()):
		return "", fmt.Errorf("%q is dropped, or never had a value, so it takes no correction", old.Path())
	case treatment == enums.Keep && !Encrypted(old.Value):
		return escapePlaintext(value), nil
	case Encrypted(old.Value) && p.Keys.Plain(e, old) == value:
		return old.Value, nil // Repeating the same correction must change nothing.
	}
	return p.Keys.encryptValue(eventOwner(e.ID), old.Path(), value)
}
