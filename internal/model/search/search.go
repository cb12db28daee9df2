// Package search parses the search expression. It knows the syntax only: package filter says what
// the fields and the words mean.
package search

import (
	"fmt"
	"strings"
)

// The limits of an expression. They bound the work of parsing it, and the SQL that it becomes.
const (
	MaxBytes = 4096
	MaxTerms = 100
	// MaxDepth counts the parentheses and the negations around a term.
	MaxDepth = 20
)

// Node is an And, an Or, a Not or a *Term.
type Node interface{ node() }

type (
	// And has two or more nodes, which must all match.
	And []Node
	// Or has two or more nodes, of which one must match.
	Or []Node
	// Not matches what its node does not.
	Not struct{ Node }
)

// Term is a word, a phrase, or a test of a field.
type Term struct {
	// Field is the name as it was typed, with a quoted key unquoted. It is empty for a word or a phrase.
	Field string
	// Operator is one of : < <= > >=, or empty if Field is.
	Operator string
	Value    string
	// Prefix is set if a star followed the value.
	Prefix bool
	Quoted bool
	// FieldPosition and Position say where the field and the value start.
	FieldPosition, Position int
}

func (And) node()   {}
func (Or) node()    {}
func (Not) node()   {}
func (*Term) node() {}

// Error is a fault of an expression.
type Error struct {
	// Position counts characters from 1. It is one past the last if the text ends too early.
	Position int
	Problem  string
}

func (e *Error) Error() string { return fmt.Sprintf("at position %d: %s", e.Position, e.Problem) }

// Terms returns the terms of a node, in their order in the text.
func Terms(n Node) (terms []*Term) {
	var parts []Node
	switch n := n.(type) {
	case *Term:
		return []*Term{n}
	case Not:
		return Terms(n.Node)
	case And:
		parts = n
	case Or:
		parts = n
	}
	for _, part := range parts {
		terms = append(terms, Terms(part)...)
	}
	return terms
}

// Required returns the nodes that must all match for a node to match.
func Required(n Node) (nodes []Node) {
	all, isAnd := n.(And)
	if !isAnd {
		return []Node{n}
	}
	for _, part := range all {
		nodes = append(nodes, Required(part)...)
	}
	return nodes
}

var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// Quote writes any text as a phrase, or as the exact value of a field.
func Quote(text string) string { return `"` + escapes.Replace(text) + `"` }
