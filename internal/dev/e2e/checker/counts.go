package checker

import "context"

// counts compares the counts that are kept ahead of time with the events, if readers use them.
func (c *check) counts(ctx context.Context) error {
	var kept bool
	if err := c.each(ctx, `SELECT to_regclass('audit.counts') IS NOT NULL`, []any{&kept}, func() {}); err != nil || !kept {
		return err
	}
	const kind = `source_type, action, target_type, service, category, severity, outcome, origin`
	var difference string
	return c.each(ctx, `SELECT (level, since, `+kind+`, sum(n))::text FROM (
			SELECT level, since, `+kind+`, n FROM audit.counts, unnest(kinds, events) cell (kind_id, n) JOIN audit.count_kinds USING (kind_id)
			UNION ALL
			SELECT place - 1, since, `+kind+`, -1 FROM audit.events, unnest(ARRAY[date_bin('5 minutes', event_time, '2000-01-01Z'),
				date_trunc('hour', event_time, 'UTC'), date_trunc('day', event_time, 'UTC'), date_trunc('month', event_time, 'UTC')]) WITH ORDINALITY spans (since, place)
			WHERE batch_id NOT IN (SELECT batch_id FROM audit.uncounted)
		) both_ways WHERE EXISTS (SELECT FROM audit.counting WHERE first_batch = 0) GROUP BY level, since, `+kind+` HAVING sum(n) <> 0`,
		[]any{&difference}, func() { c.Miscounted.add("the counts are off by the last number of %s", difference) })
}
