package produce

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditsink/auditsink/internal/column"
)

const (
	// maxCommandBytes stays under the 1,000,012 bytes of a franz-go batch, so
	// that a command too large to send is found before any is sent.
	maxCommandBytes = 960 << 10
	// lengthBytes is the most that Avro spends on the length of a string here.
	lengthBytes = 3
)

var errTooLarge = errors.New("the command is larger than 960 KiB, too large for a Kafka record")

// command reads the rest of an object whose { has been read.
func (p *parser) command() (*command, error) {
	var (
		cmd                                  command
		action, sourceType, targetType, when *string
	)
	err := p.members(func(name string, value jsontext.Token) (err error) {
		switch name {
		case "source":
			return p.party(name, value, &sourceType, &cmd.Source.ID, &cmd.Source.Meta)
		case "target":
			return p.party(name, value, &targetType, &cmd.Target.ID, &cmd.Target.Meta)
		case "action":
			return p.text(name, value, &action)
		case "detail":
			return p.attributes(name, value, &cmd.Detail)
		case "eventTime":
			if err = p.text(name, value, &when); when != nil && err == nil {
				cmd.EventTime, err = p.parseTime(*when)
			}
			return err
		}
		if c := column.Named(name); c != nil && c.InCommand != nil {
			return p.text(name, value, c.InCommand(&cmd))
		}
		return fmt.Errorf("unknown field %.80q; a command has %s", name, commandFields())
	})
	if err != nil {
		return nil, err
	}
	for _, required := range []struct {
		path  string
		value *string
	}{{"source.sourceType", sourceType}, {"action", action}, {"target.targetType", targetType}, {"eventTime", when}} {
		if required.value == nil {
			return nil, fmt.Errorf("the command that ends here has no %s", required.path)
		}
	}
	cmd.Source.Type, cmd.Action, cmd.Target.Type = *sourceType, *action, *targetType
	return &cmd, p.count(len(key(&cmd)))
}

// commandFields names a command's fields, for a message.
func commandFields() string {
	names := []string{"source", "action", "target", "eventTime", "detail"}
	for _, c := range column.All {
		if c.InCommand != nil {
			names = append(names, c.Name())
		}
	}
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " and " + names[last]
}

// members calls visit with the name and first token of each member of the
// object or array whose opening bracket has been read. An array's names are 0, 1, ...
func (p *parser) members(visit func(name string, value jsontext.Token) error) error {
	container, _ := p.decoder.StackIndex(p.decoder.StackDepth())
	for i := 0; ; i++ {
		token, err := p.decoder.ReadToken()
		if err != nil || token.Kind() == '}' || token.Kind() == ']' {
			return err
		}
		name := strconv.Itoa(i)
		if container == '{' {
			name = token.String()
			if token, err = p.decoder.ReadToken(); err != nil {
				return err
			}
		}
		if err := visit(name, token); err != nil {
			return err
		}
	}
}

// party reads a source or a target.
func (p *parser) party(side string, value jsontext.Token, kind, id **string, meta *map[string]string) error {
	if value.Kind() != '{' {
		return fmt.Errorf("%s must be an object", side)
	}
	return p.members(func(name string, value jsontext.Token) error {
		switch path := side + "." + name; name {
		case side + "Type":
			return p.text(path, value, kind)
		case side + "Id":
			return p.text(path, value, id)
		case side + "MetaAttributes":
			return p.attributes(path, value, meta)
		}
		return fmt.Errorf("unknown field %.80q; a %[2]s has %[2]sType, %[2]sId and %[2]sMetaAttributes", name, side)
	})
}

// text reads a string, or a number as it was written. Null leaves *into nil.
func (p *parser) text(path string, value jsontext.Token, into **string) error {
	switch value.Kind() {
	case 'n':
		return nil
	case '"', '0':
		text := value.String()
		*into = &text
		return p.count(len(text))
	default:
		return fmt.Errorf("%s must be a string or a number", path)
	}
}

func (p *parser) attributes(path string, value jsontext.Token, into *map[string]string) error {
	switch value.Kind() {
	case 'n':
		return nil
	case '{':
		*into = map[string]string{}
		return p.members(func(name string, value jsontext.Token) error { return p.flatten(path, name, value, *into) })
	default:
		return fmt.Errorf("%s must be an object", path)
	}
}

// flatten stores a value under key, and what is nested in it under dotted keys.
func (p *parser) flatten(path, key string, value jsontext.Token, into map[string]string) error {
	if err := p.count(len(key)); err != nil {
		return err
	}
	text := value.String()
	switch kind := value.Kind(); kind {
	case 'n':
		if p.DropNulls {
			return nil
		}
		return fmt.Errorf("%.80q in %s is null, which the command schema cannot hold; give it a value, or pass --drop-nulls", key, path)
	case '{', '[':
		empty := true
		err := p.members(func(name string, value jsontext.Token) error {
			empty = false
			return p.flatten(path, key+"."+name, value, into)
		})
		if err != nil || !empty {
			return err
		}
		if text = "{}"; kind == '[' {
			text = "[]"
		}
	default:
	}
	if _, found := into[key]; found {
		return fmt.Errorf("two paths in %s flatten to the key %.80q; rename one", path, key)
	}
	into[key] = text
	return p.count(len(text))
}

func (p *parser) count(textBytes int) error {
	if p.size += lengthBytes + textBytes; p.size > maxCommandBytes {
		return errTooLarge
	}
	return nil
}
