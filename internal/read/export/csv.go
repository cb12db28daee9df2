package export

import (
	"bufio"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Without the byte order mark, Excel reads a file in the local code page.
const byteOrderMark = "\ufeff"

// csv stands in for encoding/csv, which drops carriage returns from cells and
// leaves a semicolon unquoted.
type csv struct {
	out   *bufio.Writer
	cells []cell
}

// newCSV writes the header. With no cells, the file has the default ones.
func newCSV(out *bufio.Writer, cells []cell) csv {
	if cells == nil {
		for _, name := range defaultNames {
			cells = append(cells, fixedCell(name))
		}
	}
	header := byteOrderMark
	for _, c := range cells {
		header += textCell(c.name) + ","
	}
	_, _ = out.WriteString(header + "remaining\r\n") // a bufio.Writer keeps its error
	return csv{out, cells}
}

func (c csv) write(r row) error {
	texts := make([]string, 0, len(c.cells)+1)
	for _, of := range c.cells {
		text, plain := asText(of.value(r.Event))
		if !plain {
			text = textCell(text)
		}
		texts = append(texts, text)
	}
	// Quotes in text are doubled, so no text can imitate a last cell that has them.
	texts = append(texts, `"`+r.Remaining+`"`)
	_, err := c.out.WriteString(strings.Join(texts, ",") + "\r\n")
	return err
}

func (csv) end() error { return nil }

func textCell(text string) string { return quote(fit(keepText(text))) }

// breaks are where a cell can start: a spreadsheet that expects semicolons
// between cells does not see the quotes around ours.
const breaks = ";\t\r\n"

// lossy matches what a spreadsheet would turn into another number or a date:
// leading zeros, many digits, an exponent, or numbers with dashes or slashes.
var lossy = regexp.MustCompile(`^ *(0\d+|\d{12,}|[\d.]{16,}|[\d.]+[eE][+-]?\d+|\d+([-/]\d+){1,2}) *$`)

// keepText puts an apostrophe wherever a spreadsheet could start a formula, or
// lose digits. One that is there already gets a second, so that it can be undone.
func keepText(text string) string {
	var out strings.Builder
	if text != "" && (text[0] < ' ' || lossy.MatchString(text)) && !needsApostrophe(text[:pieceLength(text)]) {
		out.WriteByte('\'')
	}
	for text != "" {
		n := pieceLength(text)
		if needsApostrophe(text[:n]) {
			out.WriteByte('\'')
		}
		out.WriteString(text[:n])
		text = text[n:]
	}
	return out.String()
}

// pieceLength is the length of text up to and including its first break.
func pieceLength(text string) int {
	if i := strings.IndexAny(text, breaks); i >= 0 {
		return i + 1
	}
	return len(text)
}

func needsApostrophe(piece string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(piece, func(r rune) bool {
		return r == '"' || unicode.In(r, unicode.Z, unicode.Cc, unicode.Cf)
	}))
	return piece[0] == '\'' || strings.ContainsRune("=+-@＝＋－＠﹦﹢﹣﹫−", first)
}

// fit cuts a cell that Excel cannot hold, whose rest it would take for a new row.
func fit(text string) string {
	const most = 32000 // in UTF-16 units, of 32,767
	units := 0
	for i, r := range text {
		if units += utf16.RuneLen(r); units > most {
			return text[:i] + "…[cut: the JSON Lines export has all of it]"
		}
	}
	return text
}

func quote(text string) string {
	if !strings.ContainsAny(text, `," `+breaks) {
		return text
	}
	return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
}
