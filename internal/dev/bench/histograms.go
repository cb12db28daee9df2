package main

import (
	"context"
	"math"
	"math/rand/v2"
	"net/url"
	"time"

	"github.com/jackc/pgx/v5"
)

// kindFilters are the API's names of the columns that counts tell apart.
var kindFilters = [][2]string{{"sourceType", "source_type"}, {"targetType", "target_type"}, {"action", "action"}, {"service", "service"}, {"severity", "severity"}, {"outcome", "outcome"}}

// kindValue is a filter by one of those, with how many events it matches.
type kindValue struct {
	Name, Value string
	Events      int64
}

// kindValues returns every value that the producers' events have.
func (d *deployment) kindValues(ctx context.Context) (all []kindValue, err error) {
	for _, f := range kindFilters {
		rows, _ := d.conn.Query(ctx, `SELECT $1::text, `+f[1]+`, sum(n)::bigint FROM audit.counts, unnest(kinds, events) k (kind_id, n) JOIN audit.count_kinds USING (kind_id)
			WHERE level = 3 AND origin <> 'auditsink' AND `+f[1]+` IS NOT NULL GROUP BY 2 ORDER BY 2`, f[0])
		values, err := pgx.CollectRows(rows, pgx.RowToStructByPos[kindValue])
		if err != nil {
			return nil, err
		}
		all = append(all, values...)
	}
	return all, nil
}

// timeHistograms asks for ranges of any length from a minute to the whole log, with open ends too,
// in zones with whole and broken hours. Each has one of the values as its filter, if there are any.
func (d *deployment) timeHistograms(ctx context.Context, a *api, values []kindValue) (took []float64, err error) {
	from, to, err := d.timeSpan(ctx)
	if err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(1, uint64(len(values)))) //nolint:gosec // must repeat
	for n := range 2 * d.Samples {
		length := time.Duration(float64(time.Minute) * math.Pow(to.Sub(from).Minutes(), random.Float64()))
		start := from.Add(time.Duration(random.Float64() * float64(to.Sub(from)-length)))
		query := url.Values{"timeZone": {[]string{"UTC", "America/New_York", "Asia/Kolkata"}[n%3]}}
		if n%10 > 1 {
			query.Set("from", start.Format(time.RFC3339Nano))
		}
		if n%10 > 2 {
			query.Set("to", start.Add(length).Format(time.RFC3339Nano))
		}
		if len(values) > 0 {
			v := values[random.IntN(len(values))]
			query.Set(v.Name, v.Value)
		}
		asked := time.Now()
		if _, err := a.get(ctx, "/counts?"+query.Encode()); err != nil {
			return nil, err
		}
		took = append(took, millis(time.Since(asked)))
	}
	return took, nil
}

// timeRarePages asks for the first page by each value that under one event in a hundred has.
func (d *deployment) timeRarePages(ctx context.Context, a *api, values []kindValue, stored int64) (took []float64, err error) {
	for len(took) < d.Samples {
		before := len(took)
		for _, v := range values {
			if v.Events < stored/100 {
				p, err := a.page(ctx, url.Values{v.Name: {v.Value}}, pageSize, "")
				if err != nil {
					return nil, err
				}
				took = append(took, millis(p.took))
			}
		}
		if len(took) == before {
			break
		}
	}
	return took, nil
}
