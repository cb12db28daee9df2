package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/alecthomas/kong"
)

// Hidden is text that no formatting, log or JSON shows.
type Hidden string

// Format hides the text from every verb of fmt.
func (Hidden) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "[hidden]") }

// MarshalText hides the text from encoders and slog.
func (Hidden) MarshalText() ([]byte, error) { return []byte("[hidden]"), nil }

// Decode replaces kong's own decoder, whose error would quote the secret.
func (h *Hidden) Decode(ctx *kong.DecodeContext) error {
	var text string
	if ctx.Scan.PopValueInto("secret", &text) != nil {
		return fmt.Errorf("needs a value; write one that starts with a dash as --%s=VALUE", ctx.Value.Name)
	}
	*h = Hidden(text)
	return nil
}

// Secret is a pair of settings: the secret itself, and the name of a file that holds
// it.
type Secret struct {
	flag  string
	value Hidden
	file  string
}

// IsSet reports whether the secret or its file was given.
func (s Secret) IsSet() bool { return s.value != "" || s.file != "" }

// Read returns the secret. A file is read at each call, so that it can be rotated.
func (s Secret) Read() (string, error) {
	if s.file == "" {
		return string(s.value), nil
	}
	data, err := ReadFile(s.flag+"-file", s.file)
	if err != nil {
		return "", err
	}
	// Editors and echo add a byte-order mark or a line end. Spaces are kept, as they
	// may belong to a password.
	text := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
	switch {
	case text == "":
		return "", fmt.Errorf("--%s-file names an empty file", s.flag)
	case strings.ContainsAny(text, "\r\n\x00"):
		return "", fmt.Errorf("--%s-file must name a file of one line of UTF-8 text", s.flag)
	}
	return text, nil
}

func (s Secret) check() error {
	if s.value != "" && s.file != "" {
		return fmt.Errorf("--%[1]s and --%[1]s-file are both set: keep one", s.flag)
	}
	return nil
}

// ReadFile reads the file that a flag names. Its error leaves the path out, since a
// common mistake is to give the secret itself in its place.
func ReadFile(flag, path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("read the file that --%s names: %w", flag, failure.Err)
	}
	return data, err
}

// HasUnescapedAt reports whether a URL has an @ other than the one that ends its
// credentials. That is the mark of a password that was not percent-encoded,
// parts of which would pass for the host or the path, and be printed as such.
func HasUnescapedAt(url string) bool {
	_, rest, _ := strings.Cut(url, "://")
	at := strings.LastIndex(rest, "@")
	return at >= 0 && strings.ContainsAny(rest[:at], "@/?#")
}
