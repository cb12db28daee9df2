package enums

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

const (
	defaultName  = "bank"
	maxFileBytes = 8 << 20
)

//go:embed builtin/*.yaml
var builtin embed.FS

// Builtin returns the YAML of a built-in catalogue.
func Builtin(name string) ([]byte, error) {
	text, err := builtin.ReadFile("builtin/" + name + ".yaml")
	if err != nil {
		return nil, fmt.Errorf("no catalogue named %q is built in; choose from: %s", name, builtinNames())
	}
	return text, nil
}

func builtinNames() string {
	files, _ := builtin.ReadDir("builtin") // embedded, so it cannot fail
	var names []string
	for _, f := range files {
		names = append(names, strings.TrimSuffix(f.Name(), ".yaml"))
	}
	return strings.Join(names, ", ")
}

// read returns the named catalogue as UTF-8.
func read(name string) ([]byte, error) {
	if text, err := Builtin(name); err == nil {
		return text, nil
	}
	f, err := os.Open(name) //nolint:gosec // the operator names the file
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("read catalogue: %w (built in: %s)", err, builtinNames())
	} else if err != nil {
		return nil, fmt.Errorf("read catalogue: %w", err)
	}
	defer f.Close() //nolint:errcheck // only read
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("read catalogue: %w", err)
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s: larger than %d MiB, which is too large for a catalogue", name, maxFileBytes>>20)
	}
	return toUTF8(name, data)
}

// toUTF8 decodes here, and not in the YAML library, whose encoding errors have no line.
func toUTF8(name string, data []byte) ([]byte, error) {
	if len(data) >= 2 {
		little := data[1] == 0 || string(data[:2]) == "\xff\xfe"
		big := data[0] == 0 || string(data[:2]) == "\xfe\xff"
		if little || big {
			decoded, err := unicode.UTF16(unicode.Endianness(little), unicode.UseBOM).NewDecoder().Bytes(data)
			if err != nil {
				return nil, fmt.Errorf("%s: decode UTF-16: %w", name, err)
			}
			data = decoded
		}
	}
	for i, line := range bytes.Split(data, []byte("\n")) {
		// ContainsRune finds both invalid UTF-8 and what the decoder put for invalid UTF-16.
		if bytes.ContainsRune(line, utf8.RuneError) || bytes.ContainsFunc(line, isControl) {
			return nil, fmt.Errorf("%s:%d: a control character, or text that is not UTF-8 or UTF-16; save the file as UTF-8", name, i+1)
		}
	}
	return data, nil
}

func isControl(r rune) bool { return r < ' ' && r != '\t' && r != '\r' }
