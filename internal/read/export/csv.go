package export

import (
	"bufio"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/schemas"
)

// cellNames are the cells of a row, but for the last one, "remaining". Programs
// may count on this order, so a new column comes after the released ones.
var cellNames = func() []string {
	names := strings.Fields(`eventTime eventId sentence sourceType sourceId action targetType targetId outcome resultCode message
		service category severity traceId spanId sourceMetaAttributes targetMetaAttributes detail extra
		origin redacted escaped originalEventId kafkaTopic kafkaPartition kafkaOffset ingestedAt voided`)
	for _, c := range column.Added {
		names = append(names, c.Name())
	}
	return names
}()

var header = strings.Join(cellNames, ",") + ",remaining"

// csv stands in for encoding/csv, which drops carriage returns from cells and
// leaves a semicolon unquoted.
type csv struct {
	out *bufio.Writer
	// columns go with cellNames. The sentence is no column, and has nil.
	columns []*column.Column
}

func newCSV(out *bufio.Writer) csv {
	// Without the byte order mark, Excel reads the file in the local code page.
	_, _ = out.WriteString("\ufeff" + header + "\r\n") // a bufio.Writer keeps its error
	c := csv{out: out}
	for _, name := range cellNames {
		c.columns = append(c.columns, column.Named(name))
	}
	return c
}

func (c csv) write(r row) error {
	cells := make([]string, 0, len(c.columns)+1)
	for _, of := range c.columns {
		if of == nil {
			cells = append(cells, textCell(r.Sentence))
		} else {
			cells = append(cells, columnCell(of, r.AuditEventV1))
		}
	}
	// Quotes in text are doubled, so no text can imitate a last cell that has them.
	cells = append(cells, `"`+r.Remaining+`"`)
	_, err := c.out.WriteString(strings.Join(cells, ",") + "\r\n")
	return err
}

func (csv) end() error { return nil }

func columnCell(of *column.Column, e *schemas.AuditEventV1) string {
	switch value := of.Of(e).(type) {
	case *string:
		return textCell(*value)
	case *schemas.Attributes:
		return textCell(string(value.AppendJSON(nil)))
	case *[]string:
		return textCell(strings.Join(*value, " "))
	case *time.Time:
		return value.UTC().Format(time.RFC3339Nano)
	default: // a number or a boolean
		return fmt.Sprint(reflect.ValueOf(value).Elem())
	}
}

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
