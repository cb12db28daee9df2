package main

import (
	"context"
	"errors"
	"fmt"
)

func (b *bench) idle(ctx context.Context) error {
	return b.onFresh(ctx, func(d *deployment) error {
		if _, err := d.consumeEmpty(ctx); err != nil {
			return err
		}
		if err := pause(ctx, warmUpPeriod); err != nil {
			return err
		}
		start, err := b.measure(d.process.PID())
		if err = errors.Join(err, pause(ctx, b.IdleFor)); err != nil {
			return err
		}
		end, err := b.measure(d.process.PID())
		if err = errors.Join(err, d.exited(ctx)); err != nil {
			return err
		}
		percent := 100 / end.at.Sub(start.at).Seconds()
		own := (end.seconds.Sink - start.seconds.Sink) * percent
		use := table{Columns: []string{"Process", "% of a core"}}
		use.add("auditsink", own)
		use.add("Postgres", (end.seconds.Postgres-start.seconds.Postgres)*percent)
		use.add("broker", (end.seconds.Broker-start.seconds.Broker)*percent)
		return b.report(section{Name: "Idle", Tables: []table{use}, Targets: []target{under("Idle, of a core", own, 1, "%")},
			Notes: []string{fmt.Sprintf("Over %s, with an empty input. The kernel counts CPU time in steps of 10 ms.", b.IdleFor)}})
	})
}
