package lake

import (
	"context"
	"io"
	"time"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

// readFile calls fn with each row of a data file, of which it reads the named columns, or all.
func (s *syncer) readFile(ctx context.Context, f iceberg.File, fn func(rows.Row) error, columns ...string) error {
	s.progressed()
	var read int64
	return readDataFile(ctx, s.table, f, func(r rows.Row) error {
		if read++; read%chunkEvents == 0 {
			s.count(chunkEvents)
		}
		return fn(r)
	}, func(file *rows.File, fn func(rows.Row) error) error { return file.Each(ctx, fn, columns...) })
}

// progressWriter takes each write to the lake as a sign of progress.
type progressWriter struct {
	io.Writer
	lake *Lake
}

func (w progressWriter) Write(p []byte) (int, error) {
	defer w.lake.progressed()
	return w.Writer.Write(p)
}

// writeSorted adds a sorter's rows to a change, as files that do not overlap.
func (s *syncer) writeSorted(ctx context.Context, change *iceberg.Change, sorter *rows.Sorter) error {
	return sorter.WriteFiles(ctx, s.limits.fileBytes, func(month time.Time, write func(io.Writer) (rows.Stats, error)) error {
		f, err := change.Write(ctx, month, func(w io.Writer) (rows.Stats, error) { return write(progressWriter{w, s.Lake}) })
		s.count(f.Rows)
		return err
	})
}

// rewriteFile replaces a file with one that has the rows which edit returns, a chunk at a time. edit
// must keep their order, and at least one row of the file.
func (s *syncer) rewriteFile(ctx context.Context, change *iceberg.Change, f iceberg.File, edit func([]rows.Row) ([]rows.Row, error)) error {
	change.Remove(f.Name)
	_, err := change.Write(ctx, f.Month, func(w io.Writer) (rows.Stats, error) {
		out := rows.NewWriter(progressWriter{w, s.Lake})
		var c chunk
		flush := func() error {
			kept, err := edit(c.rows)
			for i := 0; err == nil && i < len(kept); i++ {
				err = out.Write(kept[i])
			}
			c = chunk{}
			return err
		}
		err := s.readFile(ctx, f, func(r rows.Row) error {
			if c.add(r) {
				return flush()
			}
			return nil
		})
		if err == nil {
			err = flush()
		}
		if err != nil {
			return rows.Stats{}, err
		}
		return out.Close()
	})
	return err
}
