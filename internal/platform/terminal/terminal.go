// Package terminal prints users' text so that a terminal shows it and does not
// obey the control characters in it.
package terminal

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// isControl reports whether r is a control character, or changes the direction of text.
func isControl(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

func escape(s string, matches func(rune) bool) string {
	if !strings.ContainsFunc(s, matches) {
		return s
	}
	var out strings.Builder
	for _, r := range s {
		if matches(r) {
			fmt.Fprintf(&out, `\u%04x`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// Printable replaces each control character of s by its \uXXXX escape.
func Printable(s string) string { return escape(s, isControl) }

// WriteJSON writes v and a newline, on one line unless there is an indent.
func WriteJSON(w io.Writer, v any, indent string) error {
	var buf bytes.Buffer
	encoder := json.NewEncoder(&buf)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	// encoding/json escapes only the control characters below U+0020, so the others are
	// escaped here.
	_, err := io.WriteString(w, escape(buf.String(), func(r rune) bool { return r > ' ' && isControl(r) }))
	return err
}

// WriteJSONLines writes each item as one line of JSON.
func WriteJSONLines[T any](w io.Writer, items []T) error {
	for _, item := range items {
		if err := WriteJSON(w, item, ""); err != nil {
			return err
		}
	}
	return nil
}
