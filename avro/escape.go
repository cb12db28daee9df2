package avro

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/auditsink/auditsink/schemas"
)

// Escape makes s fit for Postgres, which stores neither U+0000 nor invalid
// UTF-8. Where s holds either, each such byte becomes \xNN and each backslash
// is doubled. Any other s is returned as it is.
func Escape(s string) (escaped string, changed bool) {
	if !needsEscape(s) {
		return s, false
	}
	return escape(s), true
}

// Unescape restores a string that Escape changed, or the key or the value of
// an entry that an event lists as escaped. It must not be given any other.
func Unescape(s string) (string, error) {
	raw := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		switch rest := s[i:]; {
		case rest[0] != '\\':
			raw = append(raw, rest[0])
		case strings.HasPrefix(rest, `\\`):
			raw = append(raw, '\\')
			i++
		default:
			b, err := hex.DecodeString(rest[min(2, len(rest)):min(4, len(rest))])
			if err != nil || len(b) != 1 || rest[1] != 'x' {
				return "", fmt.Errorf(`unescape: the backslash at byte %d starts neither \\ nor \xNN`, i)
			}
			raw = append(raw, b[0])
			i += 3
		}
	}
	return string(raw), nil
}

func needsEscape(s string) bool {
	// Most text is short and ASCII, where one pass beats two calls. A byte that
	// is 0 or above 127 sets its top bit in the word, or in the word less ones.
	const ones, topBits = 0x0101010101010101, 0x8080808080808080
	for len(s) >= 8 {
		word := binary.LittleEndian.Uint64([]byte(s[:8]))
		if (word|(word-ones))&topBits != 0 {
			break
		}
		s = s[8:]
	}
	for i := range len(s) {
		if s[i] == 0 || s[i] >= utf8.RuneSelf {
			return strings.IndexByte(s[i:], 0) >= 0 || !utf8.ValidString(s[i:])
		}
	}
	return false
}

func escape(s string) string {
	out := make([]byte, 0, len(s)+8)
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == '\\':
			out = append(out, `\\`...)
		case r == 0, r == utf8.RuneError && size == 1:
			out = hex.AppendEncode(append(out, `\x`...), []byte{s[0]})
		default:
			out = append(out, s[:size]...)
		}
		s = s[size:]
	}
	return string(out)
}

// escapeAttributes escapes the entries that need it, key and value both, and
// appends their paths to marked. The entries stay sorted.
//
// A changed key has a backslash, so it could equal a sibling that spells the
// same text. Hence once one key changes, all keys with a backslash do: escaping
// is one-to-one, and the keys that are left have no backslash.
func escapeAttributes(a schemas.Attributes, prefix string, marked []string) []string {
	dirty, keyChanges := false, false
	for _, entry := range a {
		if needsEscape(entry.Key) {
			dirty, keyChanges = true, true
		} else if needsEscape(entry.Value) {
			dirty, keyChanges = true, keyChanges || strings.Contains(entry.Key, `\`)
		}
	}
	if !dirty {
		return marked
	}
	for i, entry := range a {
		if needsEscape(entry.Key) || needsEscape(entry.Value) || keyChanges && strings.Contains(entry.Key, `\`) {
			a[i].Key, a[i].Value = escape(entry.Key), escape(entry.Value)
			marked = append(marked, prefix+a[i].Key)
		}
	}
	a.Sort()
	return marked
}

// maxQuoted is how much of a name or of a library's error a message repeats.
const maxQuoted = 160

// clip makes someone else's text short and printable, for a message.
func clip(s string) string {
	var out strings.Builder
	for _, r := range s {
		if out.Len() >= maxQuoted {
			return out.String() + "..."
		}
		if !strconv.IsPrint(r) {
			r = utf8.RuneError
		}
		out.WriteRune(r)
	}
	return out.String()
}
