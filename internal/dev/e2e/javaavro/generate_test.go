//go:build realkafka

package javaavro

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// generator writes schemas with all the oddities that Java is known or suspected to
// overlook. Java refuses many of them, and that is for it to say.
type generator struct {
	*rand.Rand
	// names holds the full names of the types so far, and definitions their texts, for
	// those that mean the same wherever they stand.
	names, definitions []string
	count              int
}

func (g *generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

// rarely returns one of the choices once in so many times, and else nothing.
func (g *generator) rarely(times int, choices ...string) string {
	if g.IntN(times) > 0 {
		return ""
	}
	return g.pick(choices...)
}

// texts returns up to two schemas to refer to, and then the one that does.
func (g *generator) texts() (texts []string) {
	g.names, g.definitions = nil, nil
	for range 1 + max(0, g.IntN(8)-5) {
		texts = append(texts, g.rarely(10, "/* a \"licence\" **/\n", "// generated\r\n", "/**/", " \t\n")+g.record("", 3)+g.rarely(20, "\n", " \x01"))
	}
	return texts
}

func (g *generator) properties() string {
	return g.rarely(8, `,"doc":null`, `,"doc":7`, `,"doc":"a // b /* c \" \\"`, `,"doc":{"en":"x"}`, `,"x":1e999`, `,"x":null`,
		` /* why */ `, " // why\n", `,"logicalType":null`, `,"logicalType":5`, `,"logicalType":"other"`, `,"precision":"x"`, `,"scale":null`,
		`,"connect.parameters":{"default":1,"type":"x"}`, `,"avro.java.string":"String"`, `,"x":1,"x":2`)
}

// named returns the start of a named type, its full name, and whether that depends on
// where it stands.
func (g *generator) named(kind, namespace string) (start, full string, inherits bool) {
	g.count++
	name := g.rarely(8, "map", "array", "record", "error", "enum", "fixed", "union", "int", "Größe", "a-b", "$x", "1st", "Same", "Same")
	if name == "" {
		name = fmt.Sprint("N", g.count)
	}
	written, attribute := name, ""
	switch own := g.pick("a", "a.b", "c-d"); g.IntN(10) {
	case 0:
		written, namespace = own+"."+name, own
	case 1:
		written, namespace, attribute = own+"."+name, own, `,"namespace":"ignored"`
	case 2, 3:
		namespace, attribute = own, `,"namespace":"`+own+`"`
	case 4:
		namespace, attribute = "", `,"namespace":""`
	case 5:
		attribute, inherits = g.pick(`,"namespace":null`, `,"namespace":1`), true
	default:
		inherits = true
	}
	full = strings.TrimPrefix(namespace+"."+name, ".")
	g.names = append(g.names, full)
	aliases := g.rarely(10, `,"aliases":[]`, `,"aliases":["Old","Old"]`, `,"aliases":["x.y-z"]`, `,"aliases":["`+name+`"]`, `,"aliases":[""]`)
	return fmt.Sprintf(`{"type":%q,"name":%q%s%s%s`, kind, written, attribute, aliases, g.properties()), full, inherits
}

func (g *generator) record(namespace string, depth int) string {
	start, full, inherits := g.named(g.pick("record", "record", "record", "error"), namespace)
	namespace = full[:max(0, strings.LastIndexByte(full, '.'))]
	var fields []string
	for i := range g.IntN(4) + depth/3 {
		fields = append(fields, fmt.Sprintf(`{"name":"f%s%d","type":%s%s%s%s}`, g.rarely(10, "ü", "-", " ", "$"), i, g.schema(namespace, depth-1, true),
			g.rarely(6, `,"default":null`, `,"default":"1"`, `,"default":{}`, `,"default":[1]`, `,"default":1e40`),
			g.rarely(10, `,"order":"IGNORE"`, `,"order":"Descending"`, `,"aliases":["f0","f1"]`, `,"aliases":["","a b"]`, `,"items":1`, `,"size":"x"`, `,"symbols":[1]`, `,"namespace":null`),
			g.properties()))
	}
	return g.keep(start+`,"fields":[`+strings.Join(fields, ",")+`]`+g.rarely(20, `,"items":"int"`, `,"size":1`, `,"symbols":["A"]`, `,"default":1`)+`}`, inherits)
}

func (g *generator) keep(definition string, inherits bool) string {
	if !inherits {
		g.definitions = append(g.definitions, definition)
	}
	return definition
}

func (g *generator) logicalType() string {
	if g.IntN(3) > 0 {
		return `,"logicalType":"` + g.pick("date", "time-millis", "time-micros", "timestamp-millis", "timestamp-micros", "timestamp-nanos",
			"local-timestamp-millis", "local-timestamp-micros", "local-timestamp-nanos", "uuid", "big-decimal") + `"`
	}
	return `,"logicalType":"decimal"` +
		g.pick(`,"precision":4`, `,"precision":4`, `,"precision":38`, `,"precision":64`, `,"precision":2147483647`, `,"precision":0`, `,"precision":"9"`, `,"precision":9.5`, ``) +
		g.pick(`,"scale":2`, `,"scale":2`, `,"scale":0`, ``, `,"scale":127`, `,"scale":-2`, `,"scale":"2"`, `,"scale":null`)
}

func (g *generator) schema(namespace string, depth int, mayBeUnion bool) string {
	primitive := g.pick("null", "boolean", "int", "long", "float", "double", "string", "bytes")
	choice := g.IntN(16)
	if depth <= 0 {
		choice = g.IntN(10)
	}
	switch {
	case choice == 0:
		return `{"type":"` + primitive + `"` + g.properties() +
			g.rarely(3, `,"name":"x"`, `,"namespace":null`, `,"fields":[]`, `,"items":"Gone"`, `,"values":1`, `,"size":-1`, `,"symbols":[]`, `,"aliases":1`, `,"default":[]`) + `}`
	case choice <= 2:
		return `{"type":"` + g.pick("int", "long", "long", "bytes", "bytes", "string") + `"` + g.logicalType() + `}`
	case choice == 3:
		start, _, inherits := g.named("enum", namespace)
		return g.keep(start+`,"symbols":`+g.pick(`["A","B"]`, `["A"]`, `["A","é-1","","null"]`, `[]`)+g.rarely(4, `,"default":"A"`, `,"default":null`, `,"default":1`)+`}`, inherits)
	case choice == 4:
		start, _, inherits := g.named("fixed", namespace)
		// With this property Java ignores a logical type. The decoder does not, and has stored such values.
		start = strings.ReplaceAll(start, "avro.java.string", "other")
		return g.keep(start+`,"size":`+g.pick("0", "1", "2", "16", "16")+g.rarely(2, g.logicalType())+`}`, inherits)
	case choice <= 6:
		name := g.pick(g.names...)
		if short, ok := strings.CutPrefix(name, namespace+"."); ok && !strings.Contains(short, ".") && g.IntN(2) == 0 {
			name = short
		}
		if g.IntN(12) == 0 {
			name = fmt.Sprint("N", g.count+1) // It may come later.
		}
		return fmt.Sprintf(g.pick(`%q`, `%q`, `{"type":%q}`, `{"type":%q,"doc":"x","name":"y"}`), name)
	case choice == 7 && len(g.definitions) > 0:
		return g.pick(g.definitions...)
	case choice < 10:
		return `"` + primitive + `"`
	case choice == 10:
		return `{"type":"array","items":` + g.schema(namespace, depth-1, true) + g.properties() + g.rarely(5, `,"name":"x.y"`, `,"namespace":"z"`, `,"values":"int"`, `,"default":1`) + `}`
	case choice == 11:
		return `{"type":"map","values":` + g.schema(namespace, depth-1, true) + g.properties() + g.rarely(5, `,"name":"x.y"`, `,"items":"int"`) + `}`
	case choice <= 13 && mayBeUnion:
		var branches []string
		for range g.IntN(5) {
			branches = append(branches, g.schema(namespace, depth, false))
		}
		return `[` + strings.Join(branches, ",") + `]`
	}
	return g.record(namespace, depth-1)
}
