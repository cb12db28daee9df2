package query

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Snapshot runs several searches on the log as it was at one moment.
type Snapshot struct {
	// Tx is for what else the caller needs of that moment. No scope binds it.
	Tx        pgx.Tx
	reader    Reader
	templates templates
}

// Snapshot calls fn with one that lasts until fn returns.
func (r Reader) Snapshot(ctx context.Context, operation string, fn func(*Snapshot) error) error {
	return r.view(ctx, operation, func(tx pgx.Tx) error {
		t, err := readTemplates(ctx, tx)
		if err != nil {
			return err
		}
		return fn(&Snapshot{tx, r, t})
	})
}

// Select resolves a filter within the reader's scope. It looks for an entity wherever `redact` does,
// which includes an attribute key that the catalogue lacks.
func (s *Snapshot) Select(ctx context.Context, f *filter.Filter) (*filter.Selection, error) {
	vocabulary, err := postgres.ReadVocabulary(ctx, s.Tx, f)
	if err != nil {
		return nil, err
	}
	if vocabulary.StoredIDs, err = s.reader.idsInScope(ctx, s.Tx, vocabulary.StoredIDs); err != nil {
		return nil, err
	}
	selection, err := f.Resolve(vocabulary)
	if err != nil {
		return nil, err
	}
	return selection.Within(s.reader.Scope), nil
}

// Pages calls fn with the events of a selection from Select, oldest first, decrypted, and a few hundred at a
// time. fn may use Tx, but not call Pages.
func (s *Snapshot) Pages(ctx context.Context, selection *filter.Selection, fn func([]*event.Event) error) (err error) {
	st := &stream{tx: s.Tx, search: &Search{Order: "asc", selection: selection}, rows: firstFetch}
	if st.parts, err = st.search.parts(ctx, s.Tx, "", maxPart); st.parts != nil {
		err = st.nextPart(ctx)
	}
	for err == nil && !st.ended {
		var events []*event.Event
		if events, err = st.next(ctx); err == nil && len(events) > 0 {
			for _, e := range events {
				s.reader.decrypt(e)
			}
			err = fn(events)
		}
	}
	if err == nil && st.opened {
		_, err = s.Tx.Exec(ctx, `CLOSE stream`)
	}
	return err
}

// Each calls fn with the events of a condition that is built on a selection from Select, decrypted, and in
// the order of an SQL clause, if any is given. It may be called while Pages runs.
func (s *Snapshot) Each(ctx context.Context, where *filter.Where, order string, fn func(*event.Event) error) error {
	sql := `SELECT ` + postgres.EventColumns + ` FROM audit.events WHERE ` + where.SQL() + ` ` + order
	return postgres.EachRow(ctx, s.Tx, sql, where.Args, scanEvent, func(e *event.Event) error {
		s.reader.decrypt(e)
		return fn(e)
	})
}

// Sentence tells an event in the catalogue's words.
func (s *Snapshot) Sentence(e *event.Event) string { return s.templates.render(&e.AuditEventV1) }
