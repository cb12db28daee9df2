package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
)

// rows are what auditsink stored in audit.events for one input.
type rows struct {
	columns []column
	// days are those that have events.
	days []time.Time
	// streams are binary COPY data, of the even and the odd input partitions.
	streams [2][]byte
}

type column struct{ Name, Type string }

func (r *rows) columnList() string {
	names := make([]string, len(r.columns))
	for i, c := range r.columns {
		names[i] = pgx.Identifier{c.Name}.Sanitize()
	}
	return strings.Join(names, ", ")
}

func (d *deployment) copyOut(ctx context.Context, in *input) (_ *rows, err error) {
	r := new(rows)
	found, _ := d.conn.Query(ctx, `SELECT attname, atttypid::regtype::text FROM pg_attribute
		WHERE attrelid = 'audit.events'::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum`)
	if r.columns, err = pgx.CollectRows(found, pgx.RowToStructByPos[column]); err != nil {
		return nil, fmt.Errorf("list the columns: %w", err)
	}
	found, _ = d.conn.Query(ctx, `SELECT min(event_time) FROM audit.events WHERE kafka_topic = $1 GROUP BY event_time::date ORDER BY 1`, in.topic)
	if r.days, err = pgx.CollectRows(found, pgx.RowTo[time.Time]); err != nil {
		return nil, fmt.Errorf("list the days: %w", err)
	}
	if err := d.exec(ctx, "SET work_mem = '1GB'"); err != nil {
		return nil, err
	}
	for i := range r.streams {
		var data bytes.Buffer
		_, err := d.conn.PgConn().CopyTo(ctx, &data, fmt.Sprintf(`COPY (SELECT %s FROM audit.events
			WHERE kafka_topic = '%s' AND kafka_partition %% 2 = %d ORDER BY kafka_offset, kafka_partition) TO STDOUT BINARY`,
			r.columnList(), in.topic, i))
		if err != nil {
			return nil, fmt.Errorf("copy the rows out: %w", err)
		}
		r.streams[i] = data.Bytes()
	}
	return r, nil
}

// all yields each row's values in Postgres's binary form, nil for null. The
// slice is reused.
func (r *rows) all() iter.Seq[[][]byte] {
	const header, trailer = 19, 2
	return func(yield func([][]byte) bool) {
		values := make([][]byte, len(r.columns))
		for _, data := range r.streams {
			for data = data[header:]; len(data) > trailer; {
				data = data[2:] // the number of columns
				for i := range values {
					size := int32(binary.BigEndian.Uint32(data))
					if values[i], data = nil, data[4:]; size >= 0 {
						values[i], data = data[:size], data[size:]
					}
				}
				if !yield(values) {
					return
				}
			}
		}
	}
}

// prepareTable gives audit.events the partitions that the deployment's binary would make for the input.
func (d *deployment) prepareTable(ctx context.Context, in *input) error {
	ensure := "audit.ensure_partition(day)"
	if d.program != d.release {
		ensure = fmt.Sprintf("audit.ensure_day(day, %d)", in.events/int64(len(in.rows.days)))
	}
	if err := d.exec(ctx, "SELECT "+ensure+" FROM unnest($1::timestamptz[]) day", in.rows.days); err != nil {
		return err
	}
	return d.exec(ctx, "CHECKPOINT")
}

// ceiling times two bare COPY streams, each of one statement.
func (d *deployment) ceiling(ctx context.Context, in *input) (r round, err error) {
	if err := d.prepareTable(ctx, in); err != nil {
		return r, err
	}
	second, err := pgx.Connect(ctx, d.url)
	if err != nil {
		return r, err
	}
	defer func() { _ = second.Close(ctx) }()
	start, err := d.measure(os.Getpid())
	if err != nil {
		return r, err
	}
	var group errgroup.Group
	for i, conn := range []*pgx.Conn{d.conn, second} {
		group.Go(func() error {
			_, err := conn.PgConn().CopyFrom(ctx, bytes.NewReader(in.rows.streams[i]), "COPY audit.events ("+in.rows.columnList()+") FROM STDIN BINARY")
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return r, fmt.Errorf("copy the rows in: %w", err)
	}
	end, err := d.measure(os.Getpid())
	if err != nil {
		return r, err
	}
	r = between(start, end, float64(in.events))
	if d.program != d.release {
		if err := d.exec(ctx, `SELECT audit.create_index(relation, name, definition) FROM audit.missing_indexes()`); err != nil {
			return r, err
		}
		r.Settled = float64(in.events) / time.Since(start.at).Seconds()
	}
	return r, d.expectRows(ctx, "audit.events", in.topic, in.events)
}
