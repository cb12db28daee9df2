// Package produce reads commands written as JSON, and sends them to Kafka.
package produce

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditsink/auditsink/schemas"
)

type command = schemas.CreateAuditLogCommandV1

// Commands is a sequence of commands that ends at its first error.
type Commands = iter.Seq2[*schemas.CreateAuditLogCommandV1, error]

// ReadOptions say how to treat input that is ambiguous, or that the schema cannot
// hold. Without them, such input is an error.
type ReadOptions struct {
	// Zone is the zone of times that name none.
	Zone *time.Location
	// TruncateTime drops what is finer than a millisecond.
	TruncateTime bool
	// DropNulls leaves out map entries whose value is null.
	DropNulls bool
}

// parser reads tokens with jsontext since encoding/json takes repeated fields,
// and replaces invalid UTF-8, in silence.
type parser struct {
	ReadOptions
	input   *countingReader
	decoder *jsontext.Decoder
	size    int // of the current command, as encoded
}

// Read streams the commands of JSON Lines or a JSON array. Errors start with
// name and the line.
func Read(name string, r io.Reader, options ReadOptions) Commands {
	return func(yield func(*command, error) bool) {
		text, err := toUTF8(r)
		if err != nil {
			yield(nil, fmt.Errorf("read %s: %w", name, err))
			return
		}
		p := &parser{ReadOptions: options, input: &countingReader{in: text}}
		p.decoder = jsontext.NewDecoder(p.input)
		for {
			cmd, err := p.next()
			if err == io.EOF { //nolint:errorlint // only the bare value marks a clean end
				return
			} else if err != nil {
				yield(nil, fmt.Errorf("%s:%d: %w", name, p.line(err), explain(err)))
				return
			}
			if !yield(cmd, nil) {
				return
			}
		}
	}
}

func (p *parser) next() (*command, error) {
	p.input.sinceCommand, p.size = 0, 0
	for {
		token, err := p.decoder.ReadToken()
		switch kind := token.Kind(); {
		case errors.Is(err, io.EOF) && p.decoder.InputOffset() == 0:
			return nil, errors.New("the input is empty; write [] if there is nothing to send")
		case err != nil:
			return nil, err
		case kind == '{':
			return p.command()
		case kind == '[' && p.decoder.StackDepth() == 1, kind == ']':
		default:
			return nil, errors.New("a command must be a JSON object; give one a line, or one array of them")
		}
	}
}

// line returns the line of a syntax error, or else of the last token read.
func (p *parser) line(err error) int {
	unread := p.decoder.UnreadBuffer()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		if !errors.Is(err, io.ErrUnexpectedEOF) {
			unread = unread[min(max(syntax.ByteOffset-p.decoder.InputOffset(), 0), int64(len(unread))):]
		}
	} else if errors.Is(err, errBadUTF16) {
		unread = nil
	}
	return 1 + p.input.newlines - bytes.Count(unread, []byte{'\n'})
}

// explain rewrites the JSON library's errors for someone who has to correct the file.
func explain(err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, errBadUTF16):
		return errBadUTF16
	case errors.Is(err, errTooLarge):
		return errTooLarge
	case !ok:
		return err
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the input ends in the middle of a command or array")
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("the field %.80q occurs twice", syntax.JSONPointer.LastToken())
	case strings.Contains(syntax.Err.Error(), "UTF-8"): // the library exports no value for it
		return fmt.Errorf("%w; save the file as UTF-8", syntax.Err)
	}
	return fmt.Errorf("not valid JSON: %w", syntax.Err)
}
