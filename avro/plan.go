package avro

import (
	"cmp"
	"fmt"
	"strings"

	twmb "github.com/twmb/avro"
)

type kind uint8

const (
	kindNull kind = iota
	kindBoolean
	kindInt
	kindLong
	kindFloat
	kindDouble
	kindString
	kindBytes
	kindFixed
	kindEnum
	kindUnion
	kindArray // The kinds from here on hold other values.
	kindMap
	kindRecord
)

var kinds = map[string]kind{
	"null": kindNull, "boolean": kindBoolean, "int": kindInt, "long": kindLong,
	"float": kindFloat, "double": kindDouble, "string": kindString, "bytes": kindBytes,
	"fixed": kindFixed, "enum": kindEnum, "union": kindUnion,
	"array": kindArray, "map": kindMap, "record": kindRecord, "error": kindRecord,
}

// node is one type in a plan. A named type has one node however often it is
// used, so a plan is no larger than its schema. A recursive type makes a cycle, and
// the walker's limits on depth and entries end it.
type node struct {
	kind     kind
	name     string // for messages
	logical  string // empty unless it is valid for the kind
	fullName string // of a record, an enum or a fixed type
	// label is set on the branch of a union whose name is stored with its value.
	label string
	// sharesRole says, by role, whether two or more branches of that union could play it.
	sharesRole [roleCount]bool
	// scalar is set if no value of the type holds others.
	scalar bool
	// entries is set on an array that can stand for a map.
	entries bool

	size, precision, scale int
	symbols                []string
	element                *node
	branches               []*node
	fields                 []field
	// lacks says, by role, which required field a record does not have.
	lacks [roleCount]string
}

func (n *node) playsRole(as role) bool { return n.kind == kindRecord && n.lacks[as] == "" }

type field struct {
	name string
	node *node
	// slots says where the value is stored, for each role of the record. An entry is
	// nil if the field is unknown in that role.
	slots [roleCount]*slot
}

type compiler struct {
	defined map[string]*twmb.SchemaNode
	nodes   map[*twmb.SchemaNode]*node
}

func compile(root *twmb.SchemaNode) (*node, error) {
	c := compiler{defined: map[string]*twmb.SchemaNode{}, nodes: map[*twmb.SchemaNode]*node{}}
	c.define(root)
	plan, err := c.compile(root, "")
	if err != nil {
		return nil, err
	}
	// These look into other nodes, which in a recursive type are complete only now.
	for _, n := range c.nodes {
		if n.kind == kindUnion {
			labelBranches(n)
		}
		n.entries = holdsEntries(n)
	}
	return plan, nil
}

// define finds the named types first, since a use may precede its definition.
func (c *compiler) define(s *twmb.SchemaNode) {
	if isReference(s) {
		return
	}
	if k := kinds[s.Type]; k == kindRecord || k == kindEnum || k == kindFixed {
		c.defined[qualify(s.Name, s.Namespace)] = s
	}
	for _, child := range children(s) {
		c.define(child)
	}
}

func (c *compiler) compile(s *twmb.SchemaNode, namespace string) (*node, error) {
	k := kinds[s.Type]
	if isReference(s) {
		definition := cmp.Or(c.defined[qualify(s.Type, namespace)], c.defined[s.Type])
		if definition != nil {
			s, k = definition, kinds[definition.Type]
		} else if k != kindUnion { // An empty union looks like a reference to a type named union.
			return nil, fmt.Errorf("type %s is not defined", s.Type)
		}
	}
	if n, seen := c.nodes[s]; seen {
		return n, nil
	}
	n := &node{kind: k, name: s.Type, scalar: k < kindArray, size: s.Size, precision: s.Precision, scale: s.Scale}
	c.nodes[s] = n
	for _, symbol := range s.Symbols {
		n.symbols = append(n.symbols, unmarked(symbol))
	}
	if s.OkLogicalType() {
		n.logical, n.name = s.LogicalType, s.LogicalType
	}
	if k == kindRecord || k == kindEnum || k == kindFixed {
		n.fullName = unmarked(qualify(s.Name, s.Namespace))
		namespace = namespaceOf(n.fullName)
	}
	for i, child := range children(s) {
		compiled, err := c.compile(child, namespace)
		switch {
		case err != nil:
			return nil, err
		case k == kindRecord:
			n.fields = append(n.fields, field{name: unmarked(s.Fields[i].Name), node: compiled})
		case k == kindUnion:
			n.branches, n.scalar = append(n.branches, compiled), n.scalar && compiled.scalar
		default:
			n.element = compiled
		}
	}
	if k == kindRecord {
		bind(n, s.Fields)
	}
	return n, nil
}

// isReference reports whether s only names a type. Avro allows names such as
// "map", which then differ from the real thing by having no content.
func isReference(s *twmb.SchemaNode) bool {
	switch k, builtIn := kinds[s.Type]; k {
	case kindArray:
		return s.Items == nil
	case kindMap:
		return s.Values == nil
	case kindUnion:
		return s.Branches == nil
	case kindRecord, kindEnum, kindFixed:
		return s.Name == ""
	default:
		return !builtIn
	}
}

func children(s *twmb.SchemaNode) (all []*twmb.SchemaNode) {
	switch kinds[s.Type] {
	case kindArray:
		all = append(all, s.Items)
	case kindMap:
		all = append(all, s.Values)
	case kindUnion:
		for i := range s.Branches {
			all = append(all, &s.Branches[i])
		}
	case kindRecord:
		for i := range s.Fields {
			all = append(all, &s.Fields[i].Type)
		}
	}
	return all
}

func qualify(name, namespace string) string {
	if namespace == "" || strings.Contains(name, ".") {
		return strings.TrimPrefix(name, ".")
	}
	return namespace + "." + name
}

func namespaceOf(full string) string { return full[:max(0, strings.LastIndexByte(full, '.'))] }

func simpleName(full string) string { return full[strings.LastIndexByte(full, '.')+1:] }
