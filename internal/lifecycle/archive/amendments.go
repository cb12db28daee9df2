package archive

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// amendLine holds an amend statement about the event in the next event line. It carries its
// own checkpoint, because the statement may have been sealed long after the file's checkpoint
// was signed.
type amendLine struct {
	Checkpoint string        `json:"checkpoint"`
	Statement  ledger.Proven `json:"statement"`
}

// amendmentHistory is what the database knows about the amendments of one event.
type amendmentHistory struct {
	// all holds the event's amend statements. sealed holds those that are in the ledger
	// already, and so have an inclusion proof.
	all, sealed ledger.Amendments
	indexes     map[uuid.UUID]int64 // the ledger index of each sealed statement, by Amend.By
	texts       []string
	// current is the event's row in audit.events, or nil if retention has dropped it.
	current *event.Event
}

// histories maps event ids to histories. An event that was never amended has no entry.
type histories map[uuid.UUID]*amendmentHistory

func readHistories(ctx context.Context, tx pgx.Tx, ids []string) (histories, error) {
	found := histories{}
	var amended []uuid.UUID
	var sealed bool
	var index int64
	var text string
	rows, _ := tx.Query(ctx, `SELECT true, seq, statement FROM audit.ledger WHERE `+postgres.Amends+` = ANY ($1)
		UNION ALL SELECT false, id, statement FROM audit.ledger_queue WHERE `+postgres.Amends+` = ANY ($1) ORDER BY 1 DESC, 2`, ids)
	_, err := pgx.ForEachRow(rows, []any{&sealed, &index, &text}, func() error {
		s, err := ledger.ParseStatement(text)
		if err != nil || s.Amend == nil {
			return corruptf("the ledger has a malformed amend statement")
		}
		h := found[s.Amend.Event]
		if h == nil {
			h = &amendmentHistory{indexes: map[uuid.UUID]int64{}}
			found[s.Amend.Event], amended = h, append(amended, s.Amend.Event)
		}
		if h.all, h.texts = h.all.With(s.Amend), append(h.texts, text); sealed {
			h.sealed, h.indexes[s.Amend.By] = h.sealed.With(s.Amend), index
		}
		return nil
	})
	if err != nil || len(amended) == 0 {
		return found, err
	}
	rows, _ = tx.Query(ctx, postgres.EventsByID(`SELECT unnest($1::uuid[])`), amended)
	defer rows.Close()
	for rows.Next() {
		// A malformed row is skipped, so that no correction is copied from it.
		if e, err := postgres.ScanEvent(rows); err == nil {
			found[e.ID].current = e
		}
	}
	return found, rows.Err()
}

func idsOf(events []*event.Event) []string {
	ids := make([]string, len(events))
	for i, e := range events {
		ids[i] = e.EventID
	}
	return ids
}

// applyTo applies the statements to an older copy of the event, and reports whether that
// changed it. A statement holds only a commitment to a correction, so the value is copied from
// the event's current row, provided that the row matches the statements.
func (h *amendmentHistory) applyTo(e *event.Event, statements ledger.Amendments) (changed bool) {
	changed = statements.Erase(e)
	if statements.Applied(e) || h.current == nil || h.current.Erasures == nil || !statements.Authorise(h.current) || !statements.Applied(h.current) {
		return changed
	}
	order := &event.Order{Fields: map[string]*event.Correction{}}
	for f := range h.current.Fields {
		if salt := h.current.Erasures.Erased[f.Path()].Salt; salt != nil {
			order.Fields[f.Path()] = &event.Correction{Value: f.Value, Salt: salt}
		}
	}
	ledger.Apply(order, e)
	return true
}

// ApplyAmendments applies every amendment that the database knows, sealed or not, to older
// copies of events, as the archive and the lake hold. Each copy must have valid salts.
func ApplyAmendments(ctx context.Context, tx pgx.Tx, events []*event.Event) error {
	known, err := readHistories(ctx, tx, idsOf(events))
	for _, e := range events {
		if h := known[e.ID]; h != nil {
			h.applyTo(e, h.all)
		}
	}
	return err
}

// writeAmendLines writes an amend line for each sealed statement that is not in has, the
// statements that the file holds already.
func (h *amendmentHistory) writeAmendLines(ctx context.Context, tx pgx.Tx, out *encoder, in *ledger.Checkpoint, has ledger.Amendments) (wrote bool, err error) {
	for _, a := range h.sealed {
		if slices.ContainsFunc(has, func(b *ledger.Amend) bool { return b.By == a.By }) {
			continue
		}
		proven, err := postgres.ProveStatement(ctx, tx, h.indexes[a.By], in)
		if err != nil {
			return false, err
		}
		if err := out.write(line{Amend: &amendLine{in.Note, *proven}}); err != nil {
			return false, err
		}
		wrote = true
	}
	return wrote, nil
}

var errUnsealed = errors.New("an event was redacted or voided, and the statement of that is not sealed yet")

// writeEvent writes an event, preceded by the amend lines that account for its redactions,
// corrections and voiding.
func (b *builder) writeEvent(ctx context.Context, e *event.Event) error {
	if h := b.histories[e.ID]; h != nil {
		if len(h.sealed) < len(h.all) {
			return errUnsealed
		}
		if !h.sealed.Applied(e) {
			return corruptf("event %s was changed back after it was redacted or voided", e.ID)
		}
		if _, err := h.writeAmendLines(ctx, b.tx, b.out, b.checkpoint, nil); err != nil {
			return err
		}
	}
	return b.out.write(line{Event: ledger.RecordOf(e)})
}

func (c *fileVerifier) amend(number int, l *amendLine) error {
	checkpoint, err := c.keys.OpenCheckpoint(l.Checkpoint)
	if errors.Is(err, ledger.ErrUnknownKey) && c.acceptUnknownKey != nil && c.acceptUnknownKey(l.Statement.Text) {
		err = nil
	}
	if err != nil {
		return corruptf("the checkpoint in line %d: %v", number, err)
	}
	s, err := checkpoint.Includes(&l.Statement)
	if err != nil || s.Amend == nil || checkpoint.Ledger != c.checkpoint.Ledger {
		return corruptf("line %d is no amend statement of the ledger", number)
	}
	c.amends = c.amends.With(s.Amend)
	return nil
}

// checkAmendments checks that the amend lines just before an event are about that event, and
// account for each of its redactions, corrections and its voiding.
func (c *fileVerifier) checkAmendments(e *event.Event) error {
	amends := c.amends
	c.amends = nil
	if slices.ContainsFunc(amends, func(a *ledger.Amend) bool { return a.Event != e.ID }) || !amends.Authorise(e) {
		return corruptf("event %s was changed under cover of a redaction or a voiding that the ledger does not have", e.ID)
	}
	if amends.Applied(e) {
		c.appliedAmends = append(c.appliedAmends, amends...)
	}
	return nil
}
