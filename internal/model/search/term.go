package search

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	// fieldName matches a name before an operator. The key of a detail or an attribute may have any
	// other character, or be in quotes. A leading @, as other products have, is read in order to be refused.
	fieldName = regexp.MustCompile(`^(?:((?i:detail|attribute)\.)"|((?i:detail|attribute)\.[^:<>]+|@?[\pL_](?:[\pL\pN_.-]*[\pL\pN_])?)[:<>])`)
	// colonWord matches text that merely holds a colon: a URL, a Windows path, or an IPv6 or MAC
	// address. A time needs no rule, since no name starts with a digit.
	colonWord = regexp.MustCompile(`^(?i:[a-z][a-z0-9+-]*://|(?:mailto|tel|sips?|urn|arn):|[a-z]:\\|[0-9a-f]{1,4}:[0-9a-f]{0,4}[:*])`)
	// bracketRange matches the [1 TO 5] of other products, which would be three words here.
	bracketRange = regexp.MustCompile(`^[\[{]\S+ TO \S`)
)

// term reads a word, a phrase, or a field with its value. t has the field if that came before a parenthesis.
func (p *parser) term(t Term, depth int) (Node, error) {
	if t.Field == "" {
		if err := p.field(&t); err != nil {
			return nil, err
		}
	}
	if t.Field != "" {
		t.Operator = p.operator()
		switch next := p.char(p.at); {
		case next == '(' && t.Operator == ":":
			return p.group(t, depth)
		case endsWord(next):
			return nil, p.fail(p.at, "expected a value straight after %.64s%s (put text that is no field in quotes)", t.Field, t.Operator)
		case (next == '[' || next == '{') && bracketRange.MatchString(string(p.text[p.at:])):
			return nil, p.fail(p.at, "write a range as %.64s:(>=1 <=5)", t.Field)
		}
	}
	if p.terms++; p.terms > MaxTerms {
		return nil, p.fail(p.at, "the search has more terms than the limit of %d", MaxTerms)
	}
	if err := p.value(&t); err != nil {
		return nil, err
	}
	return &t, nil
}

// field takes a field's name and the colon after it, if one comes next.
func (p *parser) field(t *Term) error {
	word := p.word()
	match := fieldName.FindStringSubmatch(word)
	if match == nil || colonWord.MatchString(word) {
		return nil
	}
	t.Field, t.FieldPosition = match[1]+match[2], p.at+1
	p.at += utf8.RuneCountInString(t.Field)
	if match[1] != "" {
		key, err := p.quoted()
		if err != nil {
			return err
		}
		if t.Field += key; !strings.ContainsRune(":<>", p.char(p.at)) {
			return p.fail(p.at, "expected a colon or a comparison after the key")
		}
	}
	if p.char(p.at) == ':' {
		p.at++
	}
	return nil
}

// operator takes a comparison. Without one, the field must have the value.
func (p *parser) operator() string {
	start := p.at
	if next := p.char(p.at); next != '<' && next != '>' {
		return ":"
	}
	if p.at++; p.char(p.at) == '=' {
		p.at++
	}
	return string(p.text[start:p.at])
}

func (p *parser) value(t *Term) (err error) {
	start := p.at
	t.Position, t.Quoted = start+1, p.char(start) == '"'
	if t.Quoted {
		if t.Value, err = p.quoted(); err != nil {
			return err
		}
		if t.Prefix = p.char(p.at) == '*'; t.Prefix {
			p.at++
		}
		if !endsWord(p.char(p.at)) {
			return p.fail(p.at, `expected a space after the closing quote; within quotes, write \" for a quote`)
		}
	} else {
		word := p.word()
		p.at += utf8.RuneCountInString(word)
		t.Value, t.Prefix = strings.CutSuffix(word, "*")
	}
	switch {
	case t.Field != "" || strings.TrimSpace(t.Value) != "":
		return nil
	case t.Quoted:
		return p.fail(start, "the quotes hold nothing to search for")
	}
	return p.fail(start, `a star must follow the start of a word; to search for one, write "*"`)
}

// quoted takes text in quotes. Any backslash but those of \" and \\ is text, as in a stored \xNN.
func (p *parser) quoted() (string, error) {
	var text strings.Builder
	for at := p.at + 1; p.char(at) != end; at++ {
		switch next := p.char(at + 1); {
		case p.char(at) == '"':
			p.at = at + 1
			return text.String(), nil
		case p.char(at) == '\\' && (next == '"' || next == '\\'):
			at++
		}
		text.WriteRune(p.char(at))
	}
	return "", p.fail(p.at, "this quote is never closed")
}
