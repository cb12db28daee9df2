package produce

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// maxInputBytes bounds the memory that one command's JSON can take.
const maxInputBytes = 16 << 20

var errBadUTF16 = errors.New("invalid UTF-16; save the file as UTF-8")

// toUTF8 drops a byte-order mark and decodes UTF-16. JSON starts with an ASCII
// character, so a zero byte gives UTF-16 away even without the mark.
func toUTF8(r io.Reader) (io.Reader, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	head, err := in.Peek(len("\ufeff"))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	start := string(head[:min(2, len(head))])
	var out io.Reader = in
	switch {
	case string(head) == "\ufeff":
		_, err = in.Discard(len(head))
		return in, err
	case len(start) < 2:
	case start == "\xff\xfe" || start[1] == 0:
		out = &utf16Reader{in: in, order: binary.LittleEndian}
	case start == "\xfe\xff" || start[0] == 0:
		out = &utf16Reader{in: in, order: binary.BigEndian}
	}
	if start == "\xff\xfe" || start == "\xfe\xff" {
		_, err = in.Discard(len(start))
		return out, err
	}
	return out, nil
}

// utf16Reader decodes UTF-16. It is used instead of x/text, which silently replaces an
// invalid character.
type utf16Reader struct {
	in      *bufio.Reader
	order   binary.ByteOrder
	decoded bytes.Buffer
	err     error
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	// Block for the first character only, so that a pipe is read as it fills.
	for u.err == nil && u.decoded.Len() < len(p) && (u.decoded.Len() == 0 || u.in.Buffered() > 0) {
		var r rune
		if r, u.err = u.character(); u.err == nil {
			u.decoded.WriteRune(r)
		}
	}
	if u.decoded.Len() == 0 {
		return 0, u.err
	}
	return u.decoded.Read(p)
}

func (u *utf16Reader) character() (rune, error) {
	first, err := u.unit()
	if err != nil || !utf16.IsSurrogate(first) {
		return first, err
	}
	second, err := u.unit()
	if r := utf16.DecodeRune(first, second); r != utf8.RuneError {
		return r, nil
	}
	if err == nil || errors.Is(err, io.EOF) {
		err = errBadUTF16
	}
	return 0, err
}

func (u *utf16Reader) unit() (rune, error) {
	pair, err := u.in.Peek(2)
	if len(pair) == 1 && errors.Is(err, io.EOF) {
		return 0, errBadUTF16
	} else if err != nil {
		return 0, err
	}
	r := rune(u.order.Uint16(pair))
	_, err = u.in.Discard(2)
	return r, err
}

// countingReader counts lines for error messages, and fails once a single command has
// taken more than maxInputBytes.
type countingReader struct {
	in           io.Reader
	newlines     int
	sinceCommand int
}

func (m *countingReader) Read(p []byte) (int, error) {
	if m.sinceCommand > maxInputBytes {
		return 0, errTooLarge
	}
	n, err := m.in.Read(p[:min(len(p), 64<<10)])
	m.sinceCommand += n
	m.newlines += bytes.Count(p[:n], []byte{'\n'})
	return n, err
}
