package redact

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// content is what a dead letter holds, decoded as far as that is possible.
type content struct {
	// record is decrypted, and its value unpacked.
	record *kgo.Record
	// commands is empty if the value could not be decoded. An array or an envelope may hold several.
	commands []*event.Event
	// foreign is set if the value is a document with no command in it. The only command then
	// has all the document's values as its detail.
	foreign bool
	// encrypted is set if the keys do not open all of it.
	encrypted bool
	// needsRegistry is set if it was not decoded for want of the registry.
	needsRegistry bool
}

// letterDecoder decodes dead letters. Unlike ingestion, it takes whatever it can make sense of.
type letterDecoder struct {
	keys protect.Keys
	avro *avro.Decoder
	// unavailable says why the registry cannot be used. After one failure it is not asked again.
	unavailable error
}

const (
	maxDecodedBytes = 32 << 20
	registryTimeout = 15 * time.Second
)

// newLetterDecoder uses far wider limits than ingestion, since those may be why a record was refused.
func newLetterDecoder(s config.Settings, keys protect.Keys) *letterDecoder {
	s.Ingest.MaxRecordBytes = max(s.Ingest.MaxRecordBytes, maxDecodedBytes)
	s.Ingest.MaxDepth, s.Ingest.MaxEntries = max(s.Ingest.MaxDepth, 1000), max(s.Ingest.MaxEntries, 1<<18)
	d := &letterDecoder{keys: keys}
	d.avro, d.unavailable = connect.Decoder(&s)
	return d
}

func (d *letterDecoder) decode(ctx context.Context, letter *event.DeadLetter) *content {
	r, protected, err := d.keys.Open(letter)
	c := &content{record: r, encrypted: err != nil && letter.Form != event.FormWithheld}
	if protected != nil {
		c.commands = []*event.Event{protected.Event()}
	}
	if err != nil {
		r.Value = nil // ciphertext could match by chance
	}
	if len(r.Value) == 0 {
		return c
	}
	var unpacked bool
	r.Value, unpacked = unpack(r.Value)
	flat, ok := flattenJSON(r.Value)
	if !ok && d.unavailable == nil {
		e := new(event.Event)
		if flat, err = d.readAvro(ctx, r, e); err == nil && flat == nil {
			c.commands = []*event.Event{e}
			return c
		}
		if _, refused := errors.AsType[*schemas.Refusal](err); !refused {
			d.unavailable = err
		}
		ok = err == nil
	}
	if !ok {
		c.needsRegistry = d.unavailable != nil && (letter.Reason != schemas.ReasonBadFraming || unpacked && r.Value[0] == 0)
		return c
	}
	if c.commands = commandsIn(flat); len(c.commands) == 0 {
		c.commands, c.foreign = []*event.Event{{AuditEventV1: schemas.AuditEventV1{Detail: flat}}}, true
	}
	return c
}

// readAvro reads a command into e, or else returns the values of a record that is none.
func (d *letterDecoder) readAvro(ctx context.Context, r *kgo.Record, e *event.Event) (schemas.Attributes, error) {
	ctx, cancel := context.WithTimeout(ctx, registryTimeout)
	defer cancel()
	err := d.avro.Command(ctx, r, &e.AuditEventV1)
	if _, refused := errors.AsType[*schemas.Refusal](err); !refused {
		return nil, err
	}
	flat, err := d.avro.Flatten(ctx, r)
	return append(schemas.Attributes{}, flat...), err
}

// unpack undoes gzip, and base64 around a framed record. Either hides the text from a search.
func unpack(value []byte) (_ []byte, unpacked bool) {
	var r io.Reader
	if zipped, err := gzip.NewReader(bytes.NewReader(value)); err == nil {
		r = zipped
	} else if bytes.HasPrefix(value, []byte("AAAA")) {
		r = base64.NewDecoder(base64.StdEncoding, bytes.NewReader(value))
	} else {
		return value, false
	}
	if plain, err := io.ReadAll(io.LimitReader(r, maxDecodedBytes)); err == nil && len(plain) > 0 {
		return plain, true
	}
	return value, false
}

// flattenJSON returns the values of a JSON object or array under dotted keys, as
// avro.Decoder.Flatten does for Avro. A repeated key keeps all its values.
func flattenJSON(value []byte) (flat schemas.Attributes, ok bool) {
	const framing = 5 // the magic byte and schema id that a JSON Schema serializer writes
	if len(value) > framing && value[0] == 0 {
		value = value[framing:]
	}
	value = bytes.TrimSpace(bytes.TrimPrefix(value, []byte("\ufeff")))
	if !json.Valid(value) || value[0] != '{' && value[0] != '[' {
		return nil, false
	}
	tokens, size := json.NewDecoder(bytes.NewReader(value)), 0
	tokens.UseNumber()
	var walk func(path string)
	walk = func(path string) {
		token, _ := tokens.Token() // the text is valid
		var text string
		switch token := token.(type) {
		case json.Delim:
			for i := 0; tokens.More() && size <= maxDecodedBytes; i++ {
				name := strconv.Itoa(i)
				if token == '{' {
					key, _ := tokens.Token()
					name, _ = key.(string)
				}
				size += len(path) + len(name)
				walk(path + "." + name)
			}
			_, _ = tokens.Token()
			return
		case string:
			text = token
		case json.Number:
			text = token.String()
		case bool:
			text = strconv.FormatBool(token)
		}
		a := schemas.Attribute{Null: token == nil}
		a.Key, _ = avro.Escape(path[1:])
		a.Value, _ = avro.Escape(text)
		flat = append(flat, a)
	}
	walk("")
	return flat, size <= maxDecodedBytes
}

// commandColumns are the fields of a command, by their folded names in Avro and in SQL.
var commandColumns = func() map[string]*column.Column {
	columns := map[string]*column.Column{}
	for i := range column.All {
		c := &column.All[i]
		if c.InCommand != nil || strings.Contains(c.Path, ".") || slices.Contains([]string{"action", "eventTime", "detail"}, c.Path) {
			columns[fold(c.Name())], columns[fold(c.SQL)] = c, c
		}
	}
	return columns
}()

// columnAt returns the field of a command that a path starts with, and the rest of the path. It
// takes source.sourceId, source.id, sourceId and source_id for the same.
func columnAt(path []string) (*column.Column, []string) {
	first := fold(path[0])
	if len(path) > 1 && (first == "source" || first == "target") {
		second := fold(path[1])
		return commandColumns[first+strings.TrimPrefix(second, first)], path[2:]
	}
	return commandColumns[first], path[1:]
}

// commandsIn finds the commands among a document's values: one wherever there is a source's or
// a target's type. A value that belongs to none goes to the extra of the first.
func commandsIn(flat schemas.Attributes) (commands []*event.Event) {
	paths, roots := make([][]string, len(flat)), map[string]*event.Event{}
	const deepestRoot = 4
	for i, a := range flat {
		path := strings.Split(a.Key, ".")
		// Avro's JSON encoding wraps a union's value in the name of its type.
		if last := len(path) - 1; last > 0 && slices.Contains([]string{"string", "long", "int"}, path[last]) {
			path = path[:last]
		}
		paths[i] = path
		for depth := range min(len(path), deepestRoot) {
			if c, rest := columnAt(path[depth:]); c != nil {
				if strings.HasSuffix(c.SQL, "_type") && len(rest) == 0 {
					roots[strings.Join(path[:depth], ".")] = nil
				}
				break
			}
		}
	}
	var outside schemas.Attributes
values:
	for i, path := range paths {
		for depth := range min(len(path), deepestRoot) {
			root := strings.Join(path[:depth], ".")
			if e, found := roots[root]; found {
				if e == nil {
					e = new(event.Event)
					roots[root], commands = e, append(commands, e)
				}
				setField(e, path[depth:], flat[i])
				continue values
			}
		}
		outside = append(outside, flat[i])
	}
	if len(commands) > 0 {
		commands[0].Extra = append(commands[0].Extra, outside...)
	}
	return commands
}

// setField gives a command the value that a document has at a path.
func setField(e *event.Event, path []string, a schemas.Attribute) {
	if c, rest := columnAt(path); c != nil {
		switch into := c.Of(&e.AuditEventV1).(type) {
		case *string:
			if len(rest) == 0 && *into == "" {
				*into = a.Value
				return
			}
		case *time.Time:
			if *into = cmp.Or(*into, parseTime(a.Value)); !into.IsZero() && len(rest) == 0 {
				return
			}
		case *schemas.Attributes:
			if len(rest) > 1 && rest[0] == "map" {
				rest = rest[1:]
			}
			if a.Key = strings.Join(rest, "."); len(rest) > 0 {
				*into = append(*into, a)
				return
			}
		}
	}
	a.Key = strings.Join(path, ".")
	e.Extra = append(e.Extra, a)
}

// parseTime reads RFC 3339, or milliseconds since 1970. Anything else gives the zero time.
func parseTime(text string) time.Time {
	const millisDigits = 13
	if millis, err := strconv.ParseInt(text, 10, 64); err == nil && len(text) == millisDigits {
		return time.UnixMilli(millis).UTC()
	}
	t, _ := time.Parse(time.RFC3339Nano, text)
	return t.UTC()
}
