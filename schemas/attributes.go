package schemas

import (
	"encoding/json"
	"slices"
	"strings"
)

// Attribute is one entry of a map whose values may be null.
type Attribute struct {
	Key   string
	Value string
	Null  bool
}

// Attributes is a map, kept as a slice in the byte order of its keys so that
// equal maps encode and hash alike. In JSON it is an object.
type Attributes []Attribute

// Get returns the value under key, and false where it is absent or null.
func (a Attributes) Get(key string) (string, bool) {
	for _, entry := range a {
		if entry.Key == key {
			return entry.Value, !entry.Null
		}
	}
	return "", false
}

// Sort restores the order after keys were added or changed. It reports a key
// that occurs twice.
func (a Attributes) Sort() (repeated string, found bool) {
	slices.SortFunc(a, func(x, y Attribute) int { return strings.Compare(x.Key, y.Key) })
	for i := 1; i < len(a); i++ {
		if a[i].Key == a[i-1].Key {
			return a[i].Key, true
		}
	}
	return "", false
}

// MarshalJSON writes an object.
func (a Attributes) MarshalJSON() ([]byte, error) { return a.AppendJSON(nil), nil }

// AppendJSON appends the object to dst. Keys and values must be valid UTF-8.
func (a Attributes) AppendJSON(dst []byte) []byte {
	dst = append(dst, '{')
	for i, entry := range a {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(appendQuoted(dst, entry.Key), ':')
		if entry.Null {
			dst = append(dst, "null"...)
		} else {
			dst = appendQuoted(dst, entry.Value)
		}
	}
	return append(dst, '}')
}

// appendQuoted stands in for encoding/json, which allocates for every string;
// this runs for each entry of each event on its way to Postgres.
func appendQuoted(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	start := 0
	for i := range len(s) {
		c := s[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		dst = append(dst, s[start:i]...)
		start = i + 1
		if c < ' ' {
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		} else {
			dst = append(dst, '\\', c)
		}
	}
	return append(append(dst, s[start:]...), '"')
}

// UnmarshalJSON reads an object whose values are strings or null.
func (a *Attributes) UnmarshalJSON(data []byte) error {
	var entries map[string]*string
	if err := json.Unmarshal(data, &entries); err != nil {
		return err
	}
	*a = nil
	for key, value := range entries {
		entry := Attribute{Key: key, Null: value == nil}
		if value != nil {
			entry.Value = *value
		}
		*a = append(*a, entry)
	}
	a.Sort()
	return nil
}
