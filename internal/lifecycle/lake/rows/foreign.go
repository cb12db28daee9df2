package rows

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/parquet-go/parquet-go"

	"github.com/auditsink/auditsink/internal/model/event"
)

// EachForeign calls fn with the rows of a file that Open or Each has refused, such as one that DuckDB
// wrote. It goes by the columns' names and checks nothing, so it serves only to say which rows were
// changed. A row with a value that auditsink does not write has no salts. Every error but ctx's is ErrMalformed.
func EachForeign(ctx context.Context, source io.ReaderAt, size int64, fn func(Row)) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = malformed("%v", cause)
		} else if ctx.Err() != nil {
			err = ctx.Err()
		} else if err != nil {
			err = malformed("%v", err)
		}
	}()
	file, err := parquet.OpenFile(source, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return err
	}
	leaves := map[string][]int{}
	for i, path := range file.Schema().Columns() {
		leaves[path[0]] = append(leaves[path[0]], i)
	}
	values := make([][]parquet.Value, len(file.Schema().Columns()))
	for _, group := range file.RowGroups() {
		if err := eachOfGroup(ctx, group, func(row parquet.Row) {
			row.Range(func(leaf int, of []parquet.Value) bool {
				values[leaf] = of
				return true
			})
			fn(foreignRow(leaves, values))
		}); err != nil {
			return err
		}
	}
	return nil
}

func eachOfGroup(ctx context.Context, group parquet.RowGroup, fn func(parquet.Row)) error {
	reader, page := group.Rows(), make([]parquet.Row, 64)
	defer func() { _ = reader.Close() }()
	for ctx.Err() == nil {
		n, err := reader.ReadRows(page)
		for _, row := range page[:n] {
			fn(row)
		}
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

// foreignRow takes a row's values by leaf, and the leaves of each of the file's columns.
func foreignRow(leaves map[string][]int, values [][]parquet.Value) Row {
	r, valid := Row{Event: new(event.Event)}, true
	var record []byte
	for _, f := range table().fields {
		has, count := leaves[f.Name], 1
		if record = record[:0]; len(has) != len(f.leaves) {
			continue
		}
		if f.leaves[0].repeated {
			if count = len(values[has[0]]); values[has[0]][0].IsNull() {
				count = 0
			}
			record = binary.AppendUvarint(record, uint64(count))
		}
		for n := range count {
			for i, c := range f.leaves {
				record = c.appendForeign(record, values[has[i]][n])
			}
		}
		valid = decode([]*field{f}, record, &r) == nil && valid
	}
	if !valid {
		r.Salt, r.Erasures = nil, nil
	}
	return r
}

func (c *leaf) appendForeign(record []byte, v parquet.Value) []byte {
	switch {
	case v.IsNull():
		return append(record, null)
	case c.width == 0:
		return appendValue(record, v.Bytes())
	}
	return appendValue(record, binary.LittleEndian.AppendUint64(nil, v.Uint64())[:c.width])
}
