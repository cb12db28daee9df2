package filter

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	placeholder = regexp.MustCompile(`\$(\d+)`)
	specifier   = regexp.MustCompile(`%%|%\d+\$L`)
)

// Template returns the condition as a template for Postgres's format(), with %1$L for $1. The
// values are stored separately and quoted by format(), so they can never become SQL.
func (w *Where) Template() string {
	return placeholder.ReplaceAllString(strings.ReplaceAll(w.SQL(), "%", "%%"), `%${1}$$L`)
}

// FillTemplate gives the text that format() gives for a Template. Unlike format() it cannot fail,
// so that one edited template does not keep all others from being read.
func FillTemplate(template string, arguments []string) string {
	return specifier.ReplaceAllStringFunc(template, func(match string) string {
		if match == "%%" {
			return "%"
		}
		n, err := strconv.Atoi(match[1 : len(match)-len("$L")])
		if err != nil || n < 1 || n > len(arguments) {
			return match
		}
		literal := "'" + strings.NewReplacer(`'`, `''`, `\`, `\\`).Replace(arguments[n-1]) + "'"
		if strings.Contains(literal, `\`) {
			return "E" + literal
		}
		return literal
	})
}
