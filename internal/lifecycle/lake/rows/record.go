package rows

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// A record has a row's fields in order. A value is its length plus one and its bytes, or else a zero
// for null. Numbers are little-endian, as in Parquet. A map or a list is a count and then its values.
// Records are never stored beyond the life of a process.
const null = 0

// The limits of a row are far above what the default --max-record-bytes allows. They bound what a
// crafted file can make a reader allocate.
const (
	maxRowBytes   = 64 << 20
	maxRowEntries = 1 << 21
)

var errTooLarge = fmt.Errorf("a row of the lake may have at most %d MiB, and %d entries in its maps and lists", maxRowBytes>>20, maxRowEntries)

func appendValue[T string | []byte](record []byte, value T) []byte {
	return append(binary.AppendUvarint(record, uint64(len(value))+1), value...)
}

func appendInt64(record []byte, n int64) []byte {
	return binary.LittleEndian.AppendUint64(append(record, 8+1), uint64(n))
}

// appendRecord appends a row's record.
func (l *layout) appendRecord(record []byte, r *Row) ([]byte, error) {
	start, entries := len(record), 0
	for _, f := range l.fields {
		switch v := f.of(r).(type) {
		case *string:
			if *v == "" && !f.Required {
				record = append(record, null)
			} else {
				record = appendValue(record, *v)
			}
		case *schemas.Attributes:
			record, entries = binary.AppendUvarint(record, uint64(len(*v))), entries+len(*v)
			for _, a := range *v {
				if record = appendValue(record, a.Key); a.Null {
					record = append(record, null)
				} else {
					record = appendValue(record, a.Value)
				}
			}
		case *[]string:
			record, entries = binary.AppendUvarint(record, uint64(len(*v))), entries+len(*v)
			for _, item := range *v {
				record = appendValue(record, item)
			}
		case *int64:
			if *v == 0 && !f.Required {
				record = append(record, null)
			} else {
				record = appendInt64(record, *v)
			}
		case *time.Time:
			record = appendInt64(record, v.UnixMicro())
		case *int32:
			record = binary.LittleEndian.AppendUint32(append(record, 4+1), uint32(*v))
		case *bool:
			if record = append(record, 1+1, 0); *v {
				record[len(record)-1] = 1
			}
		case *uuid.UUID:
			record = appendValue(record, v.String())
		case *[]byte:
			if len(*v) == 0 {
				record = append(record, null)
			} else {
				record = appendValue(record, *v)
			}
		case **event.Erasures:
			if *v == nil {
				record = append(record, null)
			} else {
				record = appendValue(record, (*v).JSON())
			}
		}
	}
	if len(record)-start > maxRowBytes || entries > maxRowEntries {
		return record[:start], fmt.Errorf("event %s is too large: %w", r.ID, errTooLarge)
	}
	return record, nil
}

// cutCount and cutValue take the next part off a record, which this package made and so is well formed.
func cutCount[T string | []byte](record T) (n int, rest T) {
	for i := 0; ; i++ {
		if n |= int(record[i]&0x7f) << (7 * i); record[i] < 0x80 {
			return n, record[i+1:]
		}
	}
}

func cutValue[T string | []byte](record T) (value T, present bool, rest T) {
	n, rest := cutCount(record)
	if n == null {
		return value, false, rest
	}
	return rest[:n-1], true, rest[n-1:]
}

var errNotAsWritten = errors.New("has a value that auditsink does not write")

// decode sets these fields of a row from a record that has just them. It refuses a second spelling of a
// value, such as an empty string for null: an engine would show the difference, and the hash would not.
func decode(fields []*field, encoded []byte, r *Row) error {
	record := string(encoded) // the row's strings share this one allocation
	for _, f := range fields {
		var count int
		switch into := f.of(r).(type) {
		case *schemas.Attributes:
			if count, record = cutCount(record); count > 0 {
				*into = make(schemas.Attributes, count)
			}
			for i := range count {
				a, present := &(*into)[i], false
				a.Key, _, record = cutValue(record)
				a.Value, present, record = cutValue(record)
				a.Null = !present
			}
		case *[]string:
			if count, record = cutCount(record); count > 0 {
				*into = make([]string, count)
			}
			for i := range count {
				(*into)[i], _, record = cutValue(record)
			}
		default:
			value, present, rest := cutValue(record)
			if record = rest; present && !decodeValue(f, value, into, r) {
				return fmt.Errorf("its column %s %w", f.Name, errNotAsWritten)
			}
		}
	}
	return nil
}

func decodeValue(f *field, value string, into any, r *Row) (valid bool) {
	switch into := into.(type) {
	case *string:
		*into = value
		return value != "" || f.Required
	case *int64:
		*into = int64(binary.LittleEndian.Uint64([]byte(value)))
		return *into != 0 || f.Required
	case *time.Time:
		*into = time.UnixMicro(int64(binary.LittleEndian.Uint64([]byte(value)))).UTC()
	case *int32:
		*into = int32(binary.LittleEndian.Uint32([]byte(value)))
	case *bool:
		*into = value[0] == 1
	case *uuid.UUID:
		id, err := uuid.Parse(value)
		*into, r.EventID = id, value
		return err == nil && len(value) == 36 && strings.ToLower(value) == value
	case *[]byte:
		*into = []byte(value)
		return value != ""
	case **event.Erasures:
		return ledger.ParseLine([]byte(value), into) == nil && *into != nil && string((*into).JSON()) == value
	}
	return true
}
