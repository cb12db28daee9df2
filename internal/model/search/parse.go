package search

import (
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"
)

// Parse reads an expression, or returns an *Error.
//
//	or    = and { "OR" and }
//	and   = unary { [ "AND" ] unary }
//	unary = ( "-" | "NOT" ) unary | [ field ":" ] "(" or ")" | [ field operator ] value
func Parse(text string) (Node, error) {
	position := 0
	for i, r := range text {
		_, size := utf8.DecodeRuneInString(text[i:])
		switch position++; {
		case i+size > MaxBytes:
			return nil, &Error{position, fmt.Sprintf("the search is longer than the limit of %d bytes", MaxBytes)}
		case r == 0, r == utf8.RuneError && size == 1:
			return nil, &Error{position, `this is not text; a byte that is not text is stored as \xNN`}
		}
	}
	p := &parser{text: []rune(text)}
	n, err := p.or(Term{}, 0)
	if err == nil && p.peek() != end {
		return nil, p.fail(p.at, "this ) closes nothing")
	}
	return n, err
}

type parser struct {
	text []rune
	// at is the index of the next character.
	at    int
	terms int
}

// end is the character after the last.
const end = rune(0)

func (p *parser) char(at int) rune {
	if at >= len(p.text) {
		return end
	}
	return p.text[at]
}

// peek skips spaces, and returns the next character.
func (p *parser) peek() rune {
	for unicode.IsSpace(p.char(p.at)) {
		p.at++
	}
	return p.char(p.at)
}

func (p *parser) fail(at int, format string, args ...any) error {
	return &Error{at + 1, fmt.Sprintf(format, args...)}
}

func endsWord(r rune) bool { return r == end || r == '(' || r == ')' || unicode.IsSpace(r) }

// word returns the text up to the next space or parenthesis, without taking it.
func (p *parser) word() string {
	to := p.at
	for !endsWord(p.char(to)) {
		to++
	}
	return string(p.text[p.at:to])
}

// take takes a keyword, if that comes next.
func (p *parser) take(keyword string) bool {
	if p.peek(); p.word() != keyword {
		return false
	}
	p.at += len(keyword)
	return true
}

// or reads alternatives. Within field:(...), outer has that field.
func (p *parser) or(outer Term, depth int) (Node, error) {
	var nodes Or
	for more := true; more; more = p.take("OR") {
		n, err := p.and(outer, depth)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	if len(nodes) == 1 {
		return nodes[0], nil
	}
	return nodes, nil
}

func (p *parser) and(outer Term, depth int) (Node, error) {
	var nodes And
	for more := true; more; more = p.take("AND") || p.peek() != end && p.peek() != ')' && p.word() != "OR" {
		n, err := p.unary(outer, depth)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	if len(nodes) == 1 {
		return nodes[0], nil
	}
	return nodes, nil
}

func (p *parser) unary(outer Term, depth int) (Node, error) {
	next := p.peek()
	start, word := p.at, p.word()
	switch {
	case depth > MaxDepth:
		return nil, p.fail(start, "parentheses and negations are nested deeper than the limit of %d", MaxDepth)
	case next == end:
		return nil, p.fail(start, "expected a word or field:value, but the search ends")
	case next == ')', word == "OR", word == "AND":
		if next == ')' {
			word = ")"
		}
		return nil, p.fail(start, "expected a word or field:value before %s", word)
	case next == '(':
		return p.group(outer, depth)
	case p.take("NOT"):
	case next != '-':
		return p.term(outer, depth)
	case word == "-" && p.char(start+1) != '(':
		return nil, p.fail(start, `a minus must touch what it excludes; to search for one, write "-"`)
	// A run of dashes is text, and so is a field's negative number.
	case len(word) > 1 && !slices.ContainsFunc([]rune(word), func(r rune) bool { return r != '-' }),
		outer.Field != "" && unicode.IsDigit(p.char(start+1)):
		return p.term(outer, depth)
	case p.char(start+1) == '-':
		return nil, p.fail(start, "write one minus to exclude something, or put text that starts with a minus in quotes")
	default:
		p.at++
	}
	n, err := p.unary(outer, depth+1)
	if err != nil {
		return nil, err
	}
	return Not{n}, nil
}

func (p *parser) group(outer Term, depth int) (Node, error) {
	open := p.at
	p.at++
	n, err := p.or(outer, depth+1)
	if err != nil {
		return nil, err
	}
	if p.peek() != ')' {
		return nil, p.fail(open, "this ( is never closed")
	}
	p.at++
	return n, nil
}
