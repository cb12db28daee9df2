package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// WriteDecrypted writes the matching events to out as JSON Lines, oldest first, with
// their encrypted fields in the clear. An event that the keys cannot fully decrypt is
// still written. The cause then goes to warnings, and the call ends with an error.
// dropped are further events, which Postgres no longer has. They are written in their place in time.
func WriteDecrypted(ctx context.Context, store *postgres.Store, where *filter.Where, keys protect.Keys, out, warnings io.Writer, dropped ...*event.Event) error {
	written, failed := 0, 0
	write := func(e *event.Event) error {
		if err := keys.Decrypt(e); err != nil {
			failed++
			_, _ = fmt.Fprintln(warnings, err)
		}
		written++
		return terminal.WriteJSON(out, e, "")
	}
	byTime := func(x, y *event.Event) int {
		return cmp.Or(x.EventTime.Compare(y.EventTime), slices.Compare(x.ID[:], y.ID[:]))
	}
	slices.SortFunc(dropped, byTime)
	err := store.View(ctx, "read the events", func(tx pgx.Tx) error {
		oldestFirst := Search{Order: "asc"}
		return postgres.EachRow(ctx, tx, oldestFirst.sql(where, 0), where.Args, postgres.ScanEvent, func(e *event.Event) error {
			for ; len(dropped) > 0 && byTime(dropped[0], e) < 0; dropped = dropped[1:] {
				if err := write(dropped[0]); err != nil {
					return err
				}
			}
			return write(e)
		})
	})
	for ; err == nil && len(dropped) > 0; dropped = dropped[1:] {
		err = write(dropped[0])
	}
	switch {
	case err != nil:
		return err
	case written == 0:
		return errors.New("no event matches")
	case failed > 0:
		return fmt.Errorf("%d of %d events have fields that stay encrypted", failed, written)
	}
	return nil
}
