package postgres

import (
	"encoding/binary"
	"encoding/json"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// rawRow reads back what copyRows wrote, column by column. It notes anything
// that copyRows would not have written, such as an empty string for a null: a
// lenient reader would let such an edit hash like the original.
type rawRow struct {
	values    [][]byte
	malformed bool
}

// column reads one of an event's columns.
func (r *rawRow) column(of *column.Column, e *schemas.AuditEventV1) {
	switch into := of.Of(e).(type) {
	case *string:
		*into = r.text()
	case *schemas.Attributes:
		*into = r.attributes()
	case *[]string:
		*into = r.texts()
	case *time.Time:
		*into = r.time()
	case *bool:
		*into = r.boolean()
	case *int32:
		*into = r.integer()
	case *int64:
		if of.Nullable {
			*into = r.bigintOrNull()
		} else {
			*into = r.bigint()
		}
	}
}

func (r *rawRow) bytes() []byte {
	value := r.values[0]
	r.values = r.values[1:]
	return value
}

// fixed reads a value of that size. For one of another size it returns zeros.
func (r *rawRow) fixed(size int) []byte {
	value := r.bytes()
	if len(value) != size {
		r.malformed = true
		return make([]byte, size)
	}
	return value
}

func (r *rawRow) text() string {
	value := r.bytes()
	r.malformed = r.malformed || value != nil && len(value) == 0
	return string(value)
}

func (r *rawRow) texts() (items []string) {
	if value := r.bytes(); value != nil {
		err := pgtype.NewMap().Scan(pgtype.TextArrayOID, pgtype.BinaryFormatCode, value, &items)
		r.malformed = r.malformed || err != nil || len(items) == 0 || string(new(copyRows).texts(items).buf[4:]) != string(value)
	}
	return items
}

func (r *rawRow) boolean() bool { return r.fixed(1)[0] == 1 }

func (r *rawRow) erasures() (e *event.Erasures) {
	if value := r.bytes(); value != nil {
		r.malformed = ledger.ParseLine(value, &e) != nil || e == nil || r.malformed
	}
	return e
}

func (r *rawRow) integer() int32 { return int32(binary.BigEndian.Uint32(r.fixed(4))) }

func (r *rawRow) bigint() int64 { return int64(binary.BigEndian.Uint64(r.fixed(8))) }

func (r *rawRow) bigintOrNull() int64 {
	if r.values[0] == nil {
		r.bytes()
		return 0
	}
	n := r.bigint()
	r.malformed = r.malformed || n == 0
	return n
}

func (r *rawRow) time() time.Time { return time.UnixMicro(r.bigint() + postgresEpoch).UTC() }

// attributes reads a jsonb object in Postgres's text form.
func (r *rawRow) attributes() (a schemas.Attributes) {
	text := string(r.bytes())
	if text == "{}" {
		return nil
	}
	if a, plain := plainAttributes(text); plain {
		return a
	}
	r.malformed = r.malformed || !strings.HasPrefix(text, "{") || json.Unmarshal([]byte(text), &a) != nil
	return a
}

// plainAttributes is the quick way through the usual object, which has only
// strings, and no escapes in them.
func plainAttributes(text string) (a schemas.Attributes, plain bool) {
	rest, opened := strings.CutPrefix(text, `{"`)
	if !opened || strings.Contains(text, `\`) {
		return nil, false
	}
	a = make(schemas.Attributes, 0, strings.Count(text, `"`)/4)
	for more := true; more; {
		var entry schemas.Attribute
		entry.Key, rest, _ = strings.Cut(rest, `"`)
		if rest, opened = strings.CutPrefix(rest, `: "`); !opened {
			return nil, false
		}
		entry.Value, rest, _ = strings.Cut(rest, `"`)
		a = append(a, entry)
		rest, more = strings.CutPrefix(rest, `, "`)
	}
	a.Sort()
	return a, rest == "}"
}
