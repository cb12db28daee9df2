package query

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/counts"
)

// TopValues is how many values are given unless the reader asks for another number.
const TopValues = 10

// Top is the most frequent values of a field among the events that a search selects.
type Top struct {
	By string `json:"by"`
	// Total counts the events. Missing of them have no value, and Encrypted have only ciphertext.
	Total     int64 `json:"total"`
	Missing   int64 `json:"missing"`
	Encrypted int64 `json:"encrypted"`
	// Distinct counts the values, those beyond the limit too.
	Distinct int64 `json:"distinct"`
	// Values come by falling count, and then in the order of their bytes.
	Values   []TopValue `json:"values"`
	Warnings []string   `json:"warnings,omitempty"`
	Dropped  *Dropped   `json:"dropped,omitempty"`
}

// TopValue is a value, and the number of events that have it.
type TopValue struct {
	Value string `json:"value"`
	Count int64  `json:"count"`
}

// Top counts the values of a field exactly, in one snapshot. A limit of 0 means all values. Under any
// other, the list also ends once it has passed pageBytes. Nothing is decrypted, whatever keys the
// reader has: no search could find such a value again.
func (r Reader) Top(ctx context.Context, s *Search, by *Grouping, limit int) (*Top, error) {
	if err := r.Resolve(ctx, s, ""); err != nil {
		return nil, err
	}
	top := &Top{By: by.Name, Values: []TopValue{}, Warnings: slices.Concat(s.Warnings(), by.warnings)}
	return top, r.view(ctx, "count values", func(tx pgx.Tx) (err error) {
		if top.Dropped, err = s.dropped(ctx, tx); err != nil {
			return err
		}
		if by.ofKind != "" {
			if done, err := top.readCounted(ctx, tx, s, by.ofKind, limit); done || err != nil {
				return err
			}
		}
		return top.readEvents(ctx, tx, s, by, limit)
	})
}

// readEvents reads each matching event once. It first groups the events by what they have in all the
// field's places, so the work of taking a value only once for each event is done once for each group.
func (t *Top) readEvents(ctx context.Context, tx pgx.Tx, s *Search, by *Grouping, limit int) error {
	among, err := s.candidates(ctx, tx)
	if err != nil {
		return err
	}
	where := s.where()
	var stored, plain, names, once []string
	encrypted := []string{"false"}
	for i, p := range by.places {
		name := "v" + strconv.Itoa(i)
		stored = append(stored, "("+p.sql(where)+`) COLLATE "C" AS `+name)
		value := name
		if p.label != "" {
			value = where.Arg(p.label) + "::text || " + name
		}
		if p.key != "" {
			encrypted = append(encrypted, protect.EncryptedSQL(name))
			value = "CASE WHEN NOT " + protect.EncryptedSQL(name) + " THEN " + value + " END"
		}
		isNew := name + " IS NOT NULL"
		for _, earlier := range names {
			isNew += " AND " + name + " IS DISTINCT FROM " + earlier
		}
		plain, names, once = append(plain, value+" AS "+name), append(names, name), append(once, "SELECT "+name+" AS value, n FROM groups WHERE "+isNew)
	}
	values := strings.Join(once, " UNION ALL ")
	if len(once) > 1 {
		values = `SELECT value, sum(n)::bigint AS n FROM (` + values + `) places GROUP BY value`
	}
	all := strings.Join(names, ", ")
	limited := where.Arg(limit)
	from := among.from(where)
	// OFFSET 0 has each value taken out of its map once, and not for each use.
	rows, _ := tx.Query(ctx, `WITH groups AS MATERIALIZED (
			SELECT `+all+`, count(*) AS n, count(*) FILTER (WHERE encrypted) AS encrypted
			FROM (SELECT `+strings.Join(plain, ", ")+`, `+strings.Join(encrypted, " OR ")+` AS encrypted
				FROM (SELECT `+strings.Join(stored, ", ")+` FROM `+from+` WHERE `+where.SQL()+` OFFSET 0) stored) plain GROUP BY `+all+`),
		counted AS MATERIALIZED (`+values+`)
		SELECT total, coalesce(empty - encrypted, 0), coalesce(encrypted, 0), (SELECT count(*) FROM counted), coalesce(value, ''), coalesce(n, 0)
		FROM (SELECT coalesce(sum(n), 0)::bigint AS total FROM groups) everything,
			(SELECT sum(n)::bigint AS empty, sum(encrypted)::bigint AS encrypted FROM groups WHERE num_nonnulls(`+all+`) = 0) without
		LEFT JOIN (SELECT * FROM counted ORDER BY n DESC, value LIMIT nullif(`+limited+`::bigint, 0)) top ON true ORDER BY n DESC, value`, where.Args...)
	var v TopValue
	size := 0
	_, err = pgx.ForEachRow(rows, []any{&t.Total, &t.Missing, &t.Encrypted, &t.Distinct, &v.Value, &v.Count}, func() error {
		if v.Count > 0 && (limit == 0 || size <= pageBytes) {
			t.Values, size = append(t.Values, v), size+len(v.Value)
		}
		return nil
	})
	return err
}

// readCounted takes the values from the counts, and from the events that those leave out. It does
// nothing, and reports that, if the counts cannot answer.
func (t *Top) readCounted(ctx context.Context, tx pgx.Tx, s *Search, expression string, limit int) (done bool, err error) {
	r, err := s.counted(ctx, tx)
	if r == nil || err != nil {
		return false, err
	}
	// No event lies beyond these.
	first, last := time.Time{}.AddDate(-1, 0, 0), time.Date(10001, 1, 1, 0, 0, 0, 0, time.UTC)
	during := s.selection.Range()
	if !during.From.IsZero() {
		first = during.From.Time
	}
	if !during.To.IsZero() {
		last = during.To.Time
	}
	from, to := counts.Inside(first, last)
	if !from.Before(to) {
		return false, nil
	}
	sums, err := r.SumsBy(ctx, expression, from, to)
	if sums == nil || err != nil {
		return false, err
	}
	for _, where := range s.besideCounts(r, first, from, to, last) {
		var v TopValue
		rows, _ := tx.Query(ctx, fmt.Sprintf(`SELECT coalesce(%s, ''), count(*) FROM audit.events WHERE %s GROUP BY 1`, expression, where.SQL()), where.Args...)
		if _, err := pgx.ForEachRow(rows, []any{&v.Value, &v.Count}, func() error { sums[v.Value] += v.Count; return nil }); err != nil {
			return false, err
		}
	}
	t.rank(sums, limit)
	return true, nil
}

// besideCounts returns conditions for the matching events from first to last that the counts of the
// time between from and to leave out: the uncounted ones, and those of the few minutes at each end.
func (s *Search) besideCounts(r *counts.Reader, first, from, to, last time.Time) (conditions []*filter.Where) {
	for i, part := range [][2]time.Time{{from, to}, {first, from}, {to, last}} {
		where := s.where()
		if uncounted := i == 0; uncounted && len(r.Uncounted) == 0 || part[0].Equal(part[1]) {
			continue
		} else if uncounted {
			where.And("batch_id = ANY (" + where.Arg(r.Uncounted) + ")")
		}
		where.And("event_time >= " + where.Arg(part[0]) + " AND event_time < " + where.Arg(part[1]))
		conditions = append(conditions, where)
	}
	return conditions
}

// rank fills t from the number of events for each value of a column. No column holds the empty
// text, so that stands for null.
func (t *Top) rank(sums map[string]int64, limit int) {
	t.Missing = sums[""]
	for _, value := range slices.Sorted(maps.Keys(sums)) {
		if t.Total += sums[value]; value != "" && sums[value] > 0 {
			t.Values = append(t.Values, TopValue{value, sums[value]})
		}
	}
	slices.SortStableFunc(t.Values, func(a, b TopValue) int { return cmp.Compare(b.Count, a.Count) })
	if t.Distinct = int64(len(t.Values)); limit > 0 {
		t.Values = t.Values[:min(limit, len(t.Values))]
	}
}
