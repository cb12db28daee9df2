package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
)

const sizesSQL = `
	SELECT 'table audit.events', sum(pg_table_size(relid))::float8, 1 FROM pg_partition_tree('audit.events')
	UNION ALL
	SELECT 'index ' || substring(pg_get_indexdef(indexrelid), ' USING (.*)'), sum(pg_relation_size(indexrelid)), 2
	FROM pg_index JOIN audit.partitions() ON relation = indrelid GROUP BY 1
	UNION ALL
	SELECT CASE WHEN pg_total_relation_size(oid) >= $1 THEN 'table ' || oid::regclass || ', with its indexes' ELSE 'the small tables' END,
	       sum(pg_total_relation_size(oid)), 3
	FROM pg_class WHERE relnamespace = 'audit'::regnamespace AND relkind = 'r' AND NOT relispartition GROUP BY 1
	ORDER BY 3, 2 DESC`

// reportStorage reports the room that an input takes, which auditsink has stored.
func (d *deployment) reportStorage(ctx context.Context, in *input) error {
	sizes, events := table{Columns: []string{"Where", "Bytes an event"}}, float64(in.events)
	var name string
	var bytes, total float64
	found, _ := d.conn.Query(ctx, sizesSQL, max(in.events, 256<<10))
	_, err := pgx.ForEachRow(found, []any{&name, &bytes, nil}, func() error {
		sizes.add(name, bytes/events)
		total += bytes
		return nil
	})
	if err != nil {
		return fmt.Errorf("measure the tables: %w", err)
	}
	sizes.add("**Postgres in all**", total/events)

	dirs, err := d.admin.DescribeBrokerLogDirs(ctx, 0, nil)
	if err != nil {
		return fmt.Errorf("measure the topics: %w", err)
	}
	byTopic := map[string]float64{}
	dirs.EachPartition(func(p kadm.DescribedLogDirPartition) { byTopic[p.Topic] += float64(p.Size) })
	sizes.add("the input topic", byTopic[in.topic]/events)
	sizes.add("the events topic", byTopic[d.eventsTopic()]/events)
	sizes.add("the latest topic", byTopic[d.latestTopic()]/events)
	return d.report(section{Name: "Storage", Tables: []table{sizes}, Notes: []string{
		fmt.Sprintf("After %s events, without the write-ahead log. Topics are one replica, as compressed, before compaction.", number(events)),
	}})
}
