package report

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// countLetters counts the dead letters of the period, or those that have the person's id among their bytes. Their
// content is unchecked and only for admins, so a report never shows it.
func (p *part) countLetters(ctx context.Context) error {
	m, where := p.m, new(filter.Where)
	if m.reader.Scope != nil || m.Query != "" {
		p.Withheld = "They are not counted, as a scope or a search expression narrows this report. `auditsink dead-letters list` has them."
		return nil
	}
	if from := m.Period.From.Bound(); from != nil {
		where.And("refused_at >= " + where.Arg(from))
	}
	if to := m.Period.To.Bound(); to != nil {
		where.And("refused_at < " + where.Arg(to))
	}
	if m.person != nil {
		if !m.MayReadLetters {
			p.Withheld = "They were not searched, as that takes the role admin."
			return nil
		}
		var may bool
		err := m.snapshot.Tx.QueryRow(ctx, `SELECT has_column_privilege('audit.dead_letters', 'value', 'SELECT')`).Scan(&may)
		if err != nil || !may {
			p.Withheld = "They were not searched, as the database role that made this report may not read them."
			return err
		}
		where.And("position(" + where.Arg([]byte(m.person.id)) + "::bytea IN value) > 0")
	}
	rows, _ := m.snapshot.Tx.Query(ctx, `SELECT refused_at, reason, state, count(*) FROM audit.dead_letters WHERE `+where.SQL()+`
		GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`, where.Args...)
	var at time.Time
	var reason, state string
	var n int
	_, err := pgx.ForEachRow(rows, []any{&at, &reason, &state, &n}, func() error {
		p.add(at, n, func(name string) string { return map[string]string{"reason": reason, "state": state}[name] })
		return nil
	})
	return err
}
